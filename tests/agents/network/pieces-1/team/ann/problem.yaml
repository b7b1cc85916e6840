name: "problem"
objective: min

domains:
  d0: {type: values, values: [0, 1, 2]}

variables:
  "0": {domain: d0}
  "1": {domain: d0}
  "2": {domain: d0}
  "4": {domain: d0}
  "5": {domain: d0}
  "6": {domain: d0}

constraints:
  "c2":
    type: extensional
    variables: ["0", "4"]
    default: .inf
    values:
      7.5: "0 0"
      0: "0 1"
      6.8: "1 0"
      3.2: "1 1"
      2.9: "2 0"
      6.4: "2 1"
      3.9: "2 2"
  "c5":
    type: extensional
    variables: ["1", "4"]
    default: 2.9
    values:
      -1.1: "0 1"
      4.9: "0 2"
      4.3: "1 0"
      1.3: "1 1"
      5.6: "1 2"
      .inf: "2 0"
      -1.5: "2 1"
      0.1: "2 2"
  "c6":
    type: extensional
    variables: ["1", "6"]
    default: 0.5
    values:
      -1: "0 1"
      3: "0 2"
      -1.7: "1 0"
      .inf: "1 1"
      5: "1 2"
      3.7: "2 0"
      2.5: "2 1"
      0.6: "2 2"
  "c8":
    type: extensional
    variables: ["2", "4"]
    default: -1
    values:
      5.6: "0 1"
      5.8: "0 2"
      2: "1 0"
      1.6: "1 1"
      -0.1: "1 2"
      .inf: "2 0"
      -0.3: "2 1"
      2.9: "2 2"
  "c9":
    type: extensional
    variables: ["2", "6"]
    default: .inf
    values:
      -0.2: "0 0"
      5.8: "0 1"
      4: "0 2"
      -0.5: "1 0"
      6.5: "2 1"
      6.3: "2 2"
  "c10":
    type: extensional
    variables: ["4", "5"]
    default: .inf
    values:
      -1.1: "0 1"
      0.7: "0 2"
      2.5: "1 0"
      3.3: "1 1"
      2.8: "1 2"
      4.1: "2 0"
      4.2: "2 2"
  "c11":
    type: extensional
    variables: ["4", "6"]
    default: .inf
    values:
      2.4: "0 1"
      7.3: "0 2"
      6.2: "1 0"
      5.5: "1 1"
      -1.5: "1 2"
      3.7: "2 0"
      6.8: "2 1"
  "c12":
    type: extensional
    variables: ["5", "6"]
    default: 3.4
    values:
      -0.1: "0 0"
      .inf: "0 1"
      7.6: "1 0"
      0.2: "1 2"
      -1: "2 0"
      4.8: "2 1"
      7.8: "2 2"

agents:
  "max": {}
  "zoe": {}
  "ann": {}

distribution_hints:
  must_host:
    "max": ["0", "2"]
    "zoe": ["1", "5"]
    "ann": ["4", "6"]
