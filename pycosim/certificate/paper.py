"""The paper's own tests of its guarantee, corrected, on the loop linearised at hover.

They bound the whole error e = (p, v, θ, ω), in mixed units, with V = eᵀPe and AᵀP + PA = −I. They are far more
demanding than the certificate, and are reported whether they pass or not.
"""

from typing import Any

import numpy as np

from pycosim.base.arrays import Array
from pycosim.flight.airframe import Airframe
from pycosim.flight.gains import Gains


def hover_dynamics(airframe: Airframe, gains: Gains) -> Array:
    """A in ė = A e. As in the paper, the rotors have no lag."""
    zero, one, inverse = np.zeros((3, 3)), np.eye(3), np.linalg.inv(airframe.inertia)
    force, vertical = np.hstack([np.diag(gains.position), np.diag(gains.velocity)]), np.diag([0.0, 0, 1])
    lean = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]])  # θ_d = lean F/mg, and a tilt θ accelerates by g lean θ
    attitude, rate = inverse * gains.attitude, inverse * gains.rate
    return np.block(
        [
            [zero, one, zero, zero],
            [-vertical @ force / airframe.mass, airframe.gravity * lean, zero],
            [zero, zero, zero, one],
            [attitude @ lean @ force / airframe.weight, -attitude, -rate],
        ]
    )


def paper_tests(airframe: Airframe, gains: Gains, base: Gains, rho: Array, tolerance: float) -> dict[str, Any]:
    """`gains` are those flown, `base` those at a scale of 1, and `rho` bounds the uncompensated disturbance."""
    from scipy.linalg import solve_continuous_lyapunov

    A = hover_dynamics(airframe, gains)
    if np.linalg.eigvals(A).real.max() >= 0:
        return {"stable": False}
    P = solve_continuous_lyapunov(A.T, -np.eye(12))
    least, most = np.linalg.eigvalsh(P)[[0, -1]].tolist()
    c1, c2, gamma1 = 1.0, 2 * most, (most / least) ** 0.5
    # ρ bounds an acceleration. The paper absorbs this factor, which for a moment is large.
    rho_t = float(np.linalg.norm(rho[:3])) / airframe.mass
    rho_r = float(np.linalg.norm(np.abs(np.linalg.inv(airframe.inertia)) @ rho[3:]))
    whole, printed = float(np.hypot(rho_t, rho_r)), c1 * tolerance / (2 * c2)

    # Proposition 1, by Young's inequality, with λ_t = λ_r = 1. P couples the blocks, so each error reaches both.
    reach = [
        2 * (np.linalg.norm(rows[:, 3:6], 2) * rho_t + np.linalg.norm(rows[:, 9:], 2) * rho_r)
        for rows in (P[:6], P[6:])
    ]
    ultimate = gamma1 * float(np.hypot(*reach))

    # The affine rule: add to the base gains enough stiffness to hold a steady force ρ at the tolerance.
    translational = float(np.concatenate([base.position, base.velocity]).max())
    kappa1 = airframe.mass * translational / (tolerance * float(base.position.min()) or np.inf)
    kappa2 = float(base.diagonal.max())
    allowed = kappa1 * rho_t + kappa2
    obeyed = bool(gains.diagonal.max() <= allowed)
    feedback = 2**0.5  # ‖h_fb‖: each of its rows has two unit vectors
    return {
        "stable": True,
        "lambda_min": least,
        "lambda_max": most,
        "c1": c1,
        "c2": c2,
        "gamma1": gamma1,
        "gamma2": c1 / (4 * most),
        "theorem_1": {
            "rho": whole,
            "admissible_as_printed": printed,
            "admissible": printed / gamma1,
            "holds": whole <= printed / gamma1,
        },
        "proposition_1": {
            "rho_translational": rho_t,
            "rho_rotational": rho_r,
            "ultimate_bound": ultimate,
            "holds": ultimate <= tolerance,
        },
        "affine_rule": {
            "kappa1": kappa1,
            "kappa2": kappa2,
            "aggressiveness_bound": feedback * allowed if obeyed else None,
            "holds": obeyed,
        },
    }
