# The 1 kg quadrotor of the benchmark: the two FMUs that are built from models/Multirotor.mo.
# `slaves` is the plant that flies. The keys after `connections` are what the controller believes about it.
slaves:
  body: {fmu: RigidBody}
  rotors: {fmu: Rotors}
connections:
  - rotors.thrust -> body.thrust
  - rotors.torque -> body.torque

frame: {world: NED, body: FRD}
mass: 1.0
inertia: [0.02, 0.02, 0.04]
rotors:
  thrust_coefficient: 1.2e-5
  moment_coefficient: 7.2e-7
  speed_range: [0, 1000]
  lag: 0.02
  layout: # an X, each rotor 0.25 m from the centre
    - {position: [0.1767766952966369, 0.1767766952966369, 0], spin: ccw} # front right
    - {position: [-0.1767766952966369, -0.1767766952966369, 0], spin: ccw} # rear left
    - {position: [0.1767766952966369, -0.1767766952966369, 0], spin: cw} # front left
    - {position: [-0.1767766952966369, 0.1767766952966369, 0], spin: cw} # rear right

command: {kind: speed, to: rotors.command}
state:
  position: {from: body.p}
  velocity: {from: body.v}
  attitude: {from: body.q, form: wxyz}
  rate: {from: body.omega}
