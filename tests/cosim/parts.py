"""Small slaves with closed-form behaviour."""

import math

from pycosim.cosim import Connection, Port, Slave, System, simulate


class Function(Slave):
    """y = f(time, u), with direct feedthrough."""

    def __init__(self, f, unit=None, start=0.0):
        self.f = f
        self.inputs, self.outputs = [Port("u", unit=unit, start=start)], [Port("y", unit=unit)]

    def output(self, time, u, y):
        y["y"] = self.f(time, u["u"])


class Lag(Slave):
    """x' = u - x, solved exactly over each step."""

    inputs, outputs = (Port("u", start=0.0),), (Port("x"),)
    feedthrough, continuous = False, True

    def __init__(self, x=0.0):
        self.x, self.steps = x, []

    def output(self, time, u, y):
        y["x"] = self.x

    def step(self, time, dt, u, y):
        self.x += (u["u"] - self.x) * -math.expm1(-dt)
        self.steps.append((time, dt, u["u"]))


def system(slaves, *connections, duration=1.0, rate=10, **options):
    return System(slaves, [Connection(*text.split(" -> ")) for text in connections], duration, rate, **options)


def run(*args, **options):
    return simulate(system(*args, **options))
