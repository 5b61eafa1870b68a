# NanoBench's Crazyflie 2.1 flights with the motors' PWM, for `pycosim identify`. The vehicle's mass is uncertain (27 to
# 41 g). The shipped airframe's 30 g is taken, and every force and inertia that is identified is in proportion to it.
extends: crazyflie-logs
description: NanoBench's Crazyflie 2.1 logs, with the motors
columns:
  rotors: # in the order of the airframe's layout: front right, rear left, front left, rear right
    from: [motor_motor_m1, motor_motor_m3, motor_motor_m4, motor_motor_m2]
    range: [0, 65535]
  voltage: pwr_pm_vbat
