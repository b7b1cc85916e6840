version: 1
name: "ann"
address: "127.0.0.1:21029"
problem: problem.yaml
neighbours:
  "zoe":
    address: "127.0.0.1:21832"
    key: "29fdd6e070b0fb893f68a1e1aa34a38f3e148cde85f7e669fa61d1e7aa09b016"
    variables: ["1", "5"]
  "max":
    address: "127.0.0.1:27617"
    key: "af986555d34a5afe15206ecd91272331e462d6ec6b9cf6ad91c020709a36b15b"
    variables: ["0", "2"]
places:  # in the whole problem, which decide ties
  agent: 1
  variables: {"4": 4, "6": 6}
  constraints: {"c2": 2, "c5": 5, "c6": 6, "c8": 8, "c9": 9, "c10": 10, "c11": 11, "c12": 12}
