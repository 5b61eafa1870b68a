"""How well the certificate of scenarios/certified.yaml holds, and the plots of docs/figures.md.

python benchmarks/guarantee.py seeds [COUNT]     100 by default; about twelve minutes on two cores
python benchmarks/guarantee.py figures
"""

import multiprocessing
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import pycosim
from pycosim.assembly.flight import build_flight
from pycosim.base.arrays import Arrays
from pycosim.base.progress import silent
from pycosim.certificate.certifier import Certificate
from pycosim.config.variants import FlightVariant
from pycosim.cosim import simulate
from pycosim.flight.aggressiveness import aggressiveness, hover_sensitivity
from pycosim.flight.controller import Controller
from pycosim.runs.design import train
from pycosim.runs.trials import Trials

FIGURES = Path(__file__).parent.parent / "docs" / "figures"


@dataclass(frozen=True)
class Trial:
    certificate: Certificate
    worst: float  # the flown error from the certified time on
    left_the_funnel: bool  # at any time
    alarm: bool


def variant(name: str, overrides: dict[str, object]) -> FlightVariant:
    found = pycosim.load("certified", overrides).variants[name]
    assert isinstance(found, FlightVariant)
    return found


def certify(flight: FlightVariant, trained: Arrays) -> tuple[Controller, Certificate]:
    trials = Trials(flight, trained, silent, None)
    trials.choose()
    assert trials.certificate is not None
    return build_flight(flight).controller, trials.certificate


def trial(seed: int, name: str = "certified") -> Trial:
    """Train with this seed's noise, certify around the nominal start, and fly from a random corner of the set."""
    nominal = variant(name, {"seed": seed})
    _, certificate = certify(nominal, learned := train(nominal))

    random, hover = np.random.default_rng(seed), nominal.plant.airframe.hover_speeds
    p, v, angles, omega = (certificate.claim.start * random.choice([-1, 1], 12)).reshape(4, 3)
    start = {
        "body.p_start": p + np.array([0.05, -0.03, -0.56]),
        "body.v_start": v,
        "body.q_start": Rotation.from_rotvec(angles).as_quat(scalar_first=True),
        "body.omega_start": omega,
        "rotors.speed_start": hover * (1 + certificate.claim.start_speed * random.choice([-1, 1], len(hover))),
    }
    trace = simulate(
        build_flight(variant(name, {"seed": seed, "parameters": start}), certificate.scales, learned).system
    )
    error, left = np.linalg.norm(trace["state.p"] - trace["reference.p"], axis=1), True
    if certificate.envelope is not None:
        times, bounds = certificate.envelope.T
        left = bool(np.any(error > bounds[times.searchsorted(trace.time, side="right") - 1]))
    worst = float(error[trace.time >= certificate.claim.from_time].max())
    return Trial(certificate, worst, left, bool(trace["oracle.withdrawn"].any()))


def seeds(count: int) -> None:
    with multiprocessing.get_context("spawn").Pool() as pool:
        trials = pool.map(trial, range(count), chunksize=1)
    held = [t for t in trials if t.certificate.holds]
    bounds, worst = np.array([[t.certificate.bound, t.worst] for t in held], dtype=float).T
    print(f"certified: {len(held)} of {count}, at trans_scale {sorted({t.certificate.scales[0] for t in held})}")
    print(f"the flown error passed the bound in {np.sum(worst > bounds)}")
    print(f"it left the funnel at some time in {sum(t.left_the_funnel for t in held)}")
    print(f"median bound {np.median(bounds):.4f} m, median flown worst error {np.median(worst):.4f} m")
    print(f"median ratio {np.median(bounds / worst):.2f}")
    for seed, failed in enumerate(trials):
        if not failed.certificate.holds:
            print(f"seed {seed} has none: {failed.certificate.obstacle}")
    print(f"the monitor fired in {sum(t.alarm for t in trials)}")


def trade_off() -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for label, oracle, colour in (("without learning", "none", "#0072B2"), ("with the GP", "gp", "#009E73")):
        rows = []
        for scale in (0.4, 0.55, 0.75, 1.0, 1.4, 1.8, 2.5):
            keys = {
                "oracle.kind": oracle,
                "scheduler.kind": "fixed",
                "certificate": None,
                "controller.trans_scale": scale,
            }
            rows.append(pycosim.run(pycosim.load("certified", keys), only=["certified"]).metrics.iloc[0])
        axes.plot(
            [r["aggressiveness"] for r in rows], [r["max_error_steady"] for r in rows], "o-", color=colour, label=label
        )
    axes.axhline(0.1, color="black", linestyle="--", linewidth=1, label="tolerance")
    axes.set(xlabel="aggressiveness s(H, x)", ylabel="largest steady error (m)", yscale="log")
    axes.set_title("The severe flight at trans_scale 0.4 to 2.5", loc="left")
    axes.legend(frameon=False)
    return figure


def more_data() -> Figure:
    """Corollary 1: as the data grow, ρ falls, and with it the least aggressiveness that can be certified."""
    counts, rows = [475, 950, 1900, 3800, 7600], []
    flights = [{"parameters": {"body.dist_scale": scale}} for scale in (1, 3) * 4]
    gentle = variant("gentle", {"oracle.training": {"flights": flights, "samples": counts[-1]}})
    learned = train(gentle)
    order = np.random.default_rng(0).permutation(counts[-1])
    for count in counts:  # nested subsets under one kernel, so that only the amount of data changes
        part = {name: learned[name][order[:count]] for name in ("inputs", "targets")}
        controller, found = certify(gentle, learned | part)
        flown = controller.gains, *np.array([found.scales]).T
        level = float(aggressiveness(*flown, np.array([[1.0, 0, 0, 0]]))[0])
        measures = [found.rho_force, level, hover_sensitivity(controller, *found.scales)]
        rows.append(measures if found.holds else [np.nan] * 3)
        print(count, found.scales, rows[-1], found.obstacle)
    figure = Figure(figsize=(7, 6), layout="constrained")
    labels = ("ρ of the force (N)", "aggressiveness", "sensitivity")
    for axes, label, values in zip(figure.subplots(3, sharex=True), labels, np.transpose(rows), strict=True):
        axes.plot(counts, values, "o-", color="#009E73")
        axes.set(
            ylabel=label, xscale="log", ylim=(0, 1.15 * np.nanmax(values)), xlim=(0.8 * counts[0], 1.2 * counts[-1])
        )
        axes.set_xticks(counts, map(str, counts))
        axes.minorticks_off()
        for count in np.array(counts)[np.isnan(values)]:
            axes.annotate("no\ncertificate", (count, 0.4), xycoords=("data", "axes fraction"), ha="center", color="0.4")
    figure.axes[0].set_title("The gentlest certified gains, against the training data", loc="left")
    figure.axes[-1].set_xlabel("training points")
    return figure


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["seeds", *count]:
            seeds(int(count[0]) if count else 100)
        case ["figures"]:
            trade_off().savefig(FIGURES / "trade-off.png", dpi=110)
            more_data().savefig(FIGURES / "more-data.png", dpi=110)
        case _:
            sys.exit(__doc__)
