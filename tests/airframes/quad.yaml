slaves: {plant: {model: Quad.mo, class: Quad, compiler: embedded}}
mass: 1.5
inertia: [0.02, 0.02, 0.04]
rotors:
  thrust_coefficient: 1.0e-5
  moment_coefficient: 2.0e-7
  speed_range: [0, 1500]
  layout:
    - {position: [0.2, 0.2, 0], spin: ccw}
    - {position: [-0.2, 0.2, 0], spin: cw}
    - {position: [-0.2, -0.2, 0], spin: ccw}
    - {position: [0.2, -0.2, 0], spin: cw}
command: {kind: speed, to: plant.w}
state:
  position: {from: plant.p}
  velocity: {from: plant.vb, axes: body}
  attitude: {from: plant.q, form: wxyz}
  rate: {from: plant.om}
