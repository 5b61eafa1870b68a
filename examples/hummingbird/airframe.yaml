# The AscTec Hummingbird, with the figures of RotorPy 3.0.0 (rotorpy/vehicles/hummingbird_params.py).
slaves:
  plant: {fmu: Hummingbird.fmu}

frame: {world: ENU, body: FLU}
mass: 0.5
inertia: [0.00365, 0.00368, 0.00703]
rotors:
  thrust_coefficient: 5.57e-6
  moment_coefficient: 1.36e-7
  speed_range: [0, 1500]
  lag: 0.005
  layout:
    - {position: [0.1202, 0.1202, 0], spin: cw}
    - {position: [0.1202, -0.1202, 0], spin: ccw}
    - {position: [-0.1202, -0.1202, 0], spin: cw}
    - {position: [-0.1202, 0.1202, 0], spin: ccw}

command: {kind: speed, to: plant.motor_speed}
state:
  position: {from: plant.position}
  velocity: {from: plant.velocity}
  attitude: {from: plant.quaternion, form: xyzw}
  rate: {from: plant.gyro}
