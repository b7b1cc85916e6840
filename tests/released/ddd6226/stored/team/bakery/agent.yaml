version: 1
name: "bakery"
address: "127.0.0.1:29986"
problem: problem.yaml
neighbours:
  "courier":
    address: "127.0.0.1:30041"
    key: "706d419cec09d95498ef8da5e93d4fa95b3d5818d2fdb54c095adedccb7dd570"
    variables: ["pickup"]
  "cafe":
    address: "127.0.0.1:22644"
    key: "27dbd5efaeac1938ed4263d9c26582b9982c73ffbeb0fc7742a3ae7279e73674"
    variables: ["opening"]
places:  # in the whole problem, which decide ties
  agent: 0
  variables: {"baked": 0}
  constraints: {"night_wages": 0, "handover": 4, "fresh": 6}
