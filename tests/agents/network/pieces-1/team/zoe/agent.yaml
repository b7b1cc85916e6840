version: 1
name: "zoe"
address: "127.0.0.1:21832"
problem: problem.npz
neighbours:
  "ann":
    address: "127.0.0.1:21029"
    key: "5812529c6e4635b15f8c4308075711689a461a9b4202f3c6f0703e60c14c8d01"
    variables: ["4", "6"]
  "max":
    address: "127.0.0.1:27617"
    key: "af986555d34a5afe15206ecd91272331e462d6ec6b9cf6ad91c020709a36b15b"
    variables: ["0", "2"]
places:  # in the whole problem, which decide ties
  agent: 0
  variables: {"1": 1, "3": 3, "5": 5}
  constraints: {"c0": 0, "c3": 3, "c4": 4, "c5": 5, "c6": 6, "c7": 7, "c10": 10, "c12": 12, "c14": 14, "c15": 15, "c16": 16}
