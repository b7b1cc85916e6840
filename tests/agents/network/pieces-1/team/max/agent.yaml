version: 1
name: "max"
address: "127.0.0.1:27617"
problem: problem.yaml
neighbours:
  "zoe":
    address: "127.0.0.1:21832"
    key: "29fdd6e070b0fb893f68a1e1aa34a38f3e148cde85f7e669fa61d1e7aa09b016"
    variables: ["1", "3", "5"]
  "ann":
    address: "127.0.0.1:21029"
    key: "5812529c6e4635b15f8c4308075711689a461a9b4202f3c6f0703e60c14c8d01"
    variables: ["4", "6"]
places:  # in the whole problem, which decide ties
  agent: 2
  variables: {"0": 0, "2": 2}
  constraints: {"c0": 0, "c1": 1, "c2": 2, "c3": 3, "c7": 7, "c8": 8, "c9": 9, "c13": 13, "c16": 16}
