name: "delivery"
objective: min

domains:
  d0: {type: values, values: [5, 6, 7, 8, 9]}

variables:
  "baked": {domain: d0}
  "dropoff": {domain: d0}
  "opening": {domain: d0}

constraints:
  "lost_custom":
    type: extensional
    variables: ["opening"]
    default: 0
    values:
      5: "8"
      10: "9"
  "stocked":
    type: extensional
    variables: ["dropoff", "opening"]
    default: 0
    values:
      20: "6 5 | 7 5 | 7 6 | 8 5 | 8 6 | 8 7 | 9 5 | 9 6 | 9 7 | 9 8"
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
    "courier": ["dropoff"]
    "cafe": ["opening"]
