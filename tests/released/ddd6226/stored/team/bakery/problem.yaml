name: "delivery"
objective: min

domains:
  d0: {type: values, values: [5, 6, 7, 8, 9]}

variables:
  "baked": {domain: d0}
  "pickup": {domain: d0}
  "opening": {domain: d0}

constraints:
  "night_wages":
    type: extensional
    variables: ["baked"]
    default: 0
    values:
      12: "5"
      8: "6"
      4: "7"
  "handover":
    type: extensional
    variables: ["baked", "pickup"]
    default: .inf
    values:
      0: "5 5 | 6 6 | 7 7 | 8 8 | 9 9"
      1: "5 6 | 6 7 | 7 8 | 8 9"
      2: "5 7 | 6 8 | 7 9"
      3: "5 8 | 6 9"
      4: "5 9"
  "fresh":
    type: extensional
    variables: ["baked", "opening"]
    default: 0
    values:
      1: "5 7 | 6 8 | 7 9"
      2: "5 8 | 6 9"
      3: "5 9"

agents:
  "bakery": {}
  "courier": {}
  "cafe": {}

distribution_hints:
  must_host:
    "bakery": ["baked"]
    "courier": ["pickup"]
    "cafe": ["opening"]
