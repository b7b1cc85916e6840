version: 1
name: "cafe"
address: "127.0.0.1:22644"
problem: problem.yaml
neighbours:
  "bakery":
    address: "127.0.0.1:29986"
    key: "92c609714d927c4e540ddd5629578bbdaa8f429a35017c60403ae2045404143e"
    variables: ["baked"]
  "courier":
    address: "127.0.0.1:30041"
    key: "706d419cec09d95498ef8da5e93d4fa95b3d5818d2fdb54c095adedccb7dd570"
    variables: ["dropoff"]
places:  # in the whole problem, which decide ties
  agent: 2
  variables: {"opening": 3}
  constraints: {"lost_custom": 3, "stocked": 5, "fresh": 6}
