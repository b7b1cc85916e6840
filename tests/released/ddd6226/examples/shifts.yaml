name: shifts
objective: min

domains:
  shift:
    values: [early, late]

variables:
  ann: {domain: shift}
  bob: {domain: shift}
  eve: {domain: shift}

constraints:
  ann_bob_apart: {type: intention, function: "0 if ann != bob else float('inf')"}
  ann_eve_apart: {type: intention, function: "0 if ann != eve else float('inf')"}
  bob_eve_apart: {type: intention, function: "0 if bob != eve else float('inf')"}
  ann_opens: {type: intention, function: "0 if ann == 'early' else float('inf')"}
  bob_likes_late: {type: intention, function: "3 if bob == 'early' else 1"}
  eve_likes_early: {type: intention, function: "2 if eve == 'late' else 0"}
