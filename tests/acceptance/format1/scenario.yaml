format: 1
duration: 4
rate: 250
transient: 1
tolerance: 0.2
airframe: airframe.yaml
parameters: {body.dist_scale: 2}
reference: {center: [0, 0, -0.6], amplitude: [0.3, 0.2, 0], frequency: [1, 2, 0]}
record: [state.p]
oracle:
  features: {state: [v], frequencies: [1.224]}
  training: {samples: 40}

variants:
  plain: {reference: {kind: circle, radius: 0.2, period: 6, yaw: {rate: 0.1}}}
  swept: {scheduler: {kind: sweep, range: [0.5, 2], step: 0.5}, tolerance: 0.1}
  indi: {oracle: {kind: indi, cutoff: 4}, sensors: true}
  linear: {oracle: {kind: linear}, reference: {kind: waypoints, points: [[0, 0, -0.6], [1, 0, -1]], yaw: [0, 0.3], speed: 0.3}}
  gp: {oracle: {kind: gp, online: true}, certificate: {from_time: 2}}
  stored: {oracle: {model: oracle.npz, features: null}}

require:
  indi: {final_error: {max: 0.2}, signals: {"state.p[3]": {max: 0, from: 1}}}
