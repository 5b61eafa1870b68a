"""Flying a multirotor: its nominal model, the reference, the control law and the allocation.

Throughout this package the world frame is north-east-down, the body frame is forward-right-down, a quaternion is
(w, x, y, z) from body to world, and units are SI. Only `frames` and `state` meet other conventions.
"""
