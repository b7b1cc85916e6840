version: 1
name: "courier"
address: "127.0.0.1:30041"
problem: problem.yaml
neighbours:
  "bakery":
    address: "127.0.0.1:29986"
    key: "92c609714d927c4e540ddd5629578bbdaa8f429a35017c60403ae2045404143e"
    variables: ["baked"]
  "cafe":
    address: "127.0.0.1:22644"
    key: "27dbd5efaeac1938ed4263d9c26582b9982c73ffbeb0fc7742a3ae7279e73674"
    variables: ["opening"]
places:  # in the whole problem, which decide ties
  agent: 1
  variables: {"pickup": 1, "dropoff": 2}
  constraints: {"traffic": 1, "route": 2, "handover": 4, "stocked": 5}
