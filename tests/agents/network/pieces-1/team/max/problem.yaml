name: "problem"
objective: min

domains:
  d0: {type: values, values: [0, 1, 2]}

variables:
  "0": {domain: d0}
  "1": {domain: d0}
  "2": {domain: d0}
  "3": {domain: d0}
  "4": {domain: d0}
  "5": {domain: d0}
  "6": {domain: d0}

constraints:
  "c0":
    type: extensional
    variables: ["0", "1"]
    default: .inf
    values:
      4.9: "0 2"
      6.9: "1 0"
      6.7: "1 1"
      5.7: "1 2"
      7.7: "2 0"
      1.1: "2 1"
      7: "2 2"
  "c1":
    type: extensional
    variables: ["0", "2"]
    default: .inf
    values:
      0.2: "0 1"
      2.7: "0 2 | 2 1"
      3.6: "1 0"
      -1: "2 0 | 2 2"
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
  "c3":
    type: extensional
    variables: ["1", "2"]
    default: 3.9
    values:
      4.4: "0 0"
      2.5: "0 1"
      2: "0 2"
      3.1: "1 1"
      5.8: "1 2"
      2.7: "2 1"
      6.6: "2 2"
  "c7":
    type: extensional
    variables: ["2", "3"]
    default: 6.9
    values:
      1.2: "0 1"
      .inf: "0 2"
      2.4: "1 0"
      1.8: "1 1"
      4.9: "1 2"
      7.7: "2 0"
      5.8: "2 1"
      3.9: "2 2"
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
  "c13":
    type: extensional
    variables: ["0"]
    default: 3.5
    values:
      .inf: "1"
      -1.6: "2"
  "c16":
    type: extensional
    variables: ["1", "2", "5"]
    default: .inf
    values:
      0.5: "0 0 0 | 2 0 0"
      5.8: "0 0 1"
      -1.2: "0 0 2"
      -1.9: "0 1 0"
      0.9: "0 1 2"
      2.8: "0 2 0"
      3: "1 0 1"
      3.1: "1 1 2"
      7.8: "1 2 0"
      2.4: "1 2 2"
      1.1: "2 0 1"
      0.3: "2 0 2"
      -1.6: "2 1 0"
      5.3: "2 1 1"
      7.9: "2 2 0"
      1.6: "2 2 1"

agents:
  "max": {}
  "zoe": {}
  "ann": {}

distribution_hints:
  must_host:
    "max": ["0", "2"]
    "zoe": ["1", "3", "5"]
    "ann": ["4", "6"]
