"""The margins of a scenario, as lines and table cells that a terminal and a page can both show."""

import math

from pycosim.report.verdict import Remark, requirement_lines
from pycosim.runs.margin_results import MarginResults

COLUMNS = {
    "gain_up_db": "gain up, dB",
    "gain_down_db": "gain down, dB",
    "phase_deg": "phase, °",
    "delay_s": "delay, s",
    "crossover_hz": "crossover, Hz",
}


def _figure(value: float | None) -> str:
    return "–" if value is None else "∞" if value == math.inf else f"{value:.3g}"


def rows(results: MarginResults) -> list[tuple[str, str, list[Remark]]]:
    """One for each loop of each stable variant."""
    return [
        (name, loop, [Remark(_figure(getattr(figures, key))) for key in COLUMNS])
        for name, margins in results.variants.items()
        for loop, figures in margins.loops.items()
        if margins.stable
    ]


def remarks(results: MarginResults) -> list[Remark]:
    lines = []
    for name, margins in results.variants.items():
        if margins.failure:
            lines.append(Remark(f"{name} {margins.failure}", "bad"))
            continue
        gains = "at trans_scale {:g} and rot_scale {:g}".format(*results.scales[name])
        if not margins.stable:
            lines.append(Remark(f"{name}: unstable {gains}: {margins.cause}.", "bad"))
            continue
        gain, phase, delay = (_figure(margins.least(key)) for key in ("gain_db", "phase_deg", "delay_s"))
        lines.append(Remark(f"{name}: stable {gains}. Its least margins are {gain} dB, {phase}° and {delay} s."))
    return [*lines, *requirement_lines(results)]


def headline(results: MarginResults) -> Remark:
    if results.passed:
        met = ", with the margins that are required" if results.checks else ""
        return Remark(f"Verdict: every variant is stable at a hover{met}.", "good")
    unstable, unknown = ([n for n, m in results.variants.items() if m.stable is x] for x in (False, None))
    failed = sum(not check.passed for _, check in results.checks)
    faults = [f"{', '.join(unstable)} {'are' if unstable[1:] else 'is'} unstable at a hover"] * bool(unstable)
    faults += [f"{', '.join(unknown)} could not be measured"] * bool(unknown)
    faults += [f"{failed} of {len(results.checks)} requirements failed"] * bool(failed)
    return Remark(f"FAILED: {', and '.join(faults)}.", "bad")
