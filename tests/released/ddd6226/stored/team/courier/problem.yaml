name: "delivery"
objective: min

domains:
  d0: {type: values, values: [5, 6, 7, 8, 9]}

variables:
  "baked": {domain: d0}
  "pickup": {domain: d0}
  "dropoff": {domain: d0}
  "opening": {domain: d0}

constraints:
  "traffic":
    type: extensional
    variables: ["pickup"]
    default: 0
    values:
      7: "7"
  "route":
    type: extensional
    variables: ["pickup", "dropoff"]
    default: .inf
    values:
      2: "5 6 | 6 7 | 7 8 | 8 9"
      4: "5 7 | 6 8 | 7 9"
      6: "5 8 | 6 9"
      8: "5 9"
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
  "stocked":
    type: extensional
    variables: ["dropoff", "opening"]
    default: 0
    values:
      20: "6 5 | 7 5 | 7 6 | 8 5 | 8 6 | 8 7 | 9 5 | 9 6 | 9 7 | 9 8"

agents:
  "bakery": {}
  "courier": {}
  "cafe": {}

distribution_hints:
  must_host:
    "bakery": ["baked"]
    "courier": ["pickup", "dropoff"]
    "cafe": ["opening"]
