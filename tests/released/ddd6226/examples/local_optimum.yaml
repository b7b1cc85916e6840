# Figure 1 of Yin, Kiekintveld, Kumar and Tambe, "Local Optimal Solutions for DCOP: New Criteria, Bound, and Algorithm".
# All zeros earns 18, and is 1-distance and 4-size optimal. All ones earns 24.
name: a local optimum
objective: max

domains:
  bit: {values: [0, 1]}

variables:
  v1: {domain: bit}
  v2: {domain: bit}
  v3: {domain: bit}
  v4: {domain: bit}
  v5: {domain: bit}
  v6: {domain: bit}

constraints:
  c12: {type: extensional, variables: [v1, v2], default: 0, values: {3: 0 0, 4: 1 1}}
  c14: {type: extensional, variables: [v1, v4], default: 0, values: {3: 0 0, 4: 1 1}}
  c25: {type: extensional, variables: [v2, v5], default: 0, values: {3: 0 0, 4: 1 1}}
  c34: {type: extensional, variables: [v3, v4], default: 0, values: {3: 0 0, 4: 1 1}}
  c45: {type: extensional, variables: [v4, v5], default: 0, values: {3: 0 0, 4: 1 1}}
  c56: {type: extensional, variables: [v5, v6], default: 0, values: {3: 0 0, 4: 1 1}}
