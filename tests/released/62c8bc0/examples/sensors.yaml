# Ten battery sensors each stay awake for one shift a day. Two that see the same ground
# waste their overlap if they choose the same shift. The cost is the ground left unwatched.
name: sensors
objective: min

domains:
  shift: {values: [morning, evening, night]}

variables:
  gate: {domain: shift}
  road: {domain: shift}
  yard: {domain: shift}
  barn: {domain: shift}
  silo: {domain: shift}
  pond: {domain: shift}
  mill: {domain: shift}
  field: {domain: shift}
  hill: {domain: shift}
  wood: {domain: shift}

constraints:
  gate_road: {type: intention, function: 9 if gate == road else 0}
  gate_yard: {type: intention, function: 7 if gate == yard else 0}
  gate_barn: {type: intention, function: 4 if gate == barn else 0}
  road_yard: {type: intention, function: 6 if road == yard else 0}
  road_pond: {type: intention, function: 5 if road == pond else 0}
  yard_barn: {type: intention, function: 8 if yard == barn else 0}
  yard_silo: {type: intention, function: 6 if yard == silo else 0}
  yard_pond: {type: intention, function: 7 if yard == pond else 0}
  barn_silo: {type: intention, function: 9 if barn == silo else 0}
  barn_field: {type: intention, function: 5 if barn == field else 0}
  silo_pond: {type: intention, function: 6 if silo == pond else 0}
  silo_field: {type: intention, function: 7 if silo == field else 0}
  silo_hill: {type: intention, function: 4 if silo == hill else 0}
  pond_mill: {type: intention, function: 8 if pond == mill else 0}
  mill_hill: {type: intention, function: 5 if mill == hill else 0}
  mill_wood: {type: intention, function: 6 if mill == wood else 0}
  field_hill: {type: intention, function: 8 if field == hill else 0}
  hill_wood: {type: intention, function: 7 if hill == wood else 0}

  # Some sensors see less in poor light.
  gate_light: {type: extensional, variables: [gate], values: {1: morning, 2: evening, 6: night}}
  field_light: {type: extensional, variables: [field], values: {3: morning, 1: evening, 5: night}}
  wood_light: {type: extensional, variables: [wood], values: {2: morning, 4: evening, 7: night}}

  # The mill relays for the hill, so exactly one of the two must work at night.
  relay:
    type: extensional
    variables: [mill, hill]
    default: .inf
    values: {0: night morning | night evening | morning night | evening night}

agents: [a1, a2, a3, a4, a5, a6, a7, a8, a9, a10]
