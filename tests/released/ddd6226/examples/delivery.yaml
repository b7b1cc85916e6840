# A bakery, a courier and a cafe plan tomorrow morning. Each has costs that it keeps to itself,
# and constraints that it shares with one of the others. Times are hours.
name: delivery
objective: min

domains:
  hour: {values: [5, 6, 7, 8, 9]}

variables:
  baked: {domain: hour}
  pickup: {domain: hour}
  dropoff: {domain: hour}
  opening: {domain: hour}

constraints:
  night_wages: {type: intention, function: "4 * max(0, 8 - baked)"}
  traffic: {type: intention, function: 7 if pickup == 7 else 0}
  route: {type: intention, function: "2 * (dropoff - pickup) if dropoff > pickup else float('inf')"}
  lost_custom: {type: intention, function: "5 * max(0, opening - 7)"}
  handover: {type: intention, function: "pickup - baked if pickup >= baked else float('inf')"}
  stocked: {type: intention, function: 0 if dropoff <= opening else 20}
  fresh: {type: intention, function: "max(0, opening - baked - 1)"}

agents: [bakery, courier, cafe]

distribution:
  bakery: [baked]
  courier: [pickup, dropoff]
  cafe: [opening]
