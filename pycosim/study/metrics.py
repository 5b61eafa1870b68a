"""The numbers that summarise a flight. docs/results.md defines them."""

import numpy as np

from pycosim.base.arrays import Array
from pycosim.cosim import Trace
from pycosim.flight.controller import Controller
from pycosim.flight.signals import DISTURBANCE, REFERENCE, SCALES, STATE
from pycosim.tuning.aggressiveness import aggressiveness, sensitivity

Metrics = dict[str, float | None]  # None where the flight has no sample in the metric's window

SENSITIVITY_INTERVAL = 0.05  # s; each value costs 24 evaluations of the control law, and it changes slowly


def position_error(trace: Trace) -> Array:
    return np.linalg.norm(trace["state.p"] - trace["reference.p"], axis=1)


def command_rates(trace: Trace) -> tuple[Array, Array]:
    """|dT/dt| and ‖dτ/dt‖ over each step, which belongs to the sample at its start."""
    step = np.diff(trace.time)
    thrust, torque = np.diff(trace["controller.thrust"]), np.diff(trace["controller.torque"], axis=0)
    return np.abs(thrust) / step, np.linalg.norm(torque, axis=1) / step


def error_metrics(trace: Trace, transient: float) -> Metrics:
    error = position_error(trace)
    steady = error[trace.time >= transient]
    return {
        "final_error": float(error[-1]),
        "peak_error": float(error.max()),
        "max_error_steady": float(steady.max()) if len(steady) else None,
        "rms_error_steady": _rms(steady),
    }


def flight_metrics(trace: Trace, controller: Controller, transient: float) -> Metrics:
    metrics, steady = error_metrics(trace, transient), trace.time >= transient
    thrust_rate, torque_rate = command_rates(trace)
    for name, values in {
        "thrust_rate": thrust_rate,
        "torque_rate": torque_rate,
        "thrust_effort": trace["controller.thrust"] - controller.airframe.weight,
        "torque_effort": np.linalg.norm(trace["controller.torque"], axis=1),
    }.items():
        metrics[f"{name}_transient"] = _rms(values[~steady[: len(values)]])
        metrics[f"{name}_steady"] = _rms(values[steady[: len(values)]])

    scale, rot_scale = trace["scheduler.trans_scale"], trace["scheduler.rot_scale"]
    stride = max(1, round(SENSITIVITY_INTERVAL / trace.time[1]))
    metrics |= {
        "trans_scale": float(scale.max()),
        "rot_scale": float(rot_scale.max()),
        "gain_norm": float(np.linalg.norm(controller.gains.scaled(scale.max(), rot_scale.max()).diagonal)),
        "aggressiveness": float(aggressiveness(controller.gains, scale, rot_scale, trace["state.q"]).max()),
        "sensitivity": float(sensitivity(controller, _controller_inputs(trace)[::stride]).max()),
        "saturated_fraction": _mean(trace["allocator.saturated"][:-1]),
    }
    online = "oracle.online_points" in trace and trace["oracle.online_points"][-1] > 0
    residual = online and np.ptp(trace["oracle.online_gate"]) > 0  # points that refine the offline GP leave it idle
    for name in ["gate", "rho", *(["online_gate"] if residual else [])]:
        if f"oracle.{name}" in trace:
            metrics[f"{name}_mean_steady"] = _mean(trace[f"oracle.{name}"][steady])
    if online:
        metrics["online_points"] = int(trace["oracle.online_points"][-1])
    return metrics


def _controller_inputs(trace: Trace) -> Array:
    names = [f"state.{port.name}" for port in STATE] + [f"reference.{port.name}" for port in REFERENCE]
    estimate = [
        trace[name] if (name := f"oracle.{port.name}") in trace else np.zeros((len(trace.time), 3))
        for port in DISTURBANCE
    ]
    return np.column_stack(
        [*map(trace.__getitem__, names), *estimate, *(trace[f"scheduler.{port.name}"] for port in SCALES)]
    )


def _mean(values: Array) -> float | None:
    return float(values.mean()) if len(values) else None


def _rms(values: Array) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if len(values) else None
