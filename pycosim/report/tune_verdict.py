"""The verdict of tuning, as lines and table cells that a terminal and a page can both show."""

import math
from collections.abc import Iterator
from typing import Any

from pycosim.batches.shares import least_share
from pycosim.config.schema.requirements import Requirement
from pycosim.methods.metrics import METRICS
from pycosim.report.findings import NOTABLE, ListedCase, counted
from pycosim.report.tune_blame import blame
from pycosim.report.verdict import Remark, number
from pycosim.tuning.results import TuneResults
from pycosim.tuning.variant_result import VariantResult

AT_A_LIMIT = 0.02  # of a range
SAME_EFFORT = 0.05  # efforts that differ by less than this share are called the same
HARDEST = 3

Row = tuple[str, str, list[Remark]]


def headline(results: TuneResults) -> Remark:
    first = _foremost(results)
    name, values = first.variant.name, _values(first)
    if first.feasible:
        return Remark(f"Verdict: {name} at {values}. {results.promise(name)}", "good")
    return Remark(f"FAILED: nothing is feasible. {name} came closest, at {values}. {blame(first)}", "bad")


def _foremost(results: TuneResults) -> VariantResult:
    """The best variant, or else the closest."""
    if results.best is not None:
        return results.variants[results.best]
    return min(results.variants.values(), key=lambda x: (1 - x.vehicles["met"].mean(), x.effort))


def remarks(results: TuneResults) -> list[Remark]:
    return [line for x in results.variants.values() for line in (*_outcome(results, x), *_advice(x), *_notable(x))]


def _outcome(results: TuneResults, result: VariantResult) -> Iterator[Remark]:
    name, foremost = result.variant.name, _foremost(results)
    if result.feasible:
        kept = f"{int(result.vehicles['met'].sum()):,} of {len(result.flown):,} fresh vehicles met every requirement"
        yield Remark(f"{name}: feasible. {kept}{_saving(result)}.", "good")
        if results.promise(name) != results.promise(foremost.variant.name):
            yield Remark(f"{name}: {results.promise(name)}")
    elif result is not foremost:  # the headline has that one
        yield Remark(f"{name}: not feasible. The closest is {_values(result)}. {blame(result)}", "bad")
    if failed := sum(each.failed for each in result.tuned.validations):
        allowed = " The confidence allows for that." * result.feasible
        yield Remark(f"{name}: {counted(failed, 'validation')} failed.{allowed}", "aside")


def _advice(result: VariantResult) -> Iterator[Remark]:
    tuned, lines = result.tuned, []
    if tuned.too_many:
        lines.append(f"a further validation takes {tuned.too_many:,} flights, which is beyond `tune.max_flights`.")
    elif not result.feasible and _nearly_feasible(result):
        lines.append("its share is too near the required one to tell. Raise `tune.min_flights`, and change the `seed`.")
    if result.feasible and _same_effort(result) and result.free_of_noise:
        lines.append(
            "tuning hardly changes the effort. Without `sensors` no noise reaches the rotors, so high gains cost "
            "nothing. Add `sensors: true`, or set `tune.minimize: aggressiveness`."
        )
    elif result.simulated:
        for each, value in zip(result.variant.varied.ranges, tuned.values, strict=True):
            if not AT_A_LIMIT < (place := each.place_of(value)) < 1 - AT_A_LIMIT:
                end = "upper" if place > 0.5 else "lower"
                lines.append(f"{each.key} is at the {end} end of its range. A wider one may do better.")
    return (Remark(f"{result.variant.name}: {line}", "doubtful") for line in lines)


def _nearly_feasible(result: VariantResult) -> bool:
    """It has its margins, and each required share is within the 95% interval of what it kept."""
    count, pairs = len(result.flown), zip(result.variant.requirements, result.variant.promises, strict=True)
    return all(check.passed for check in result.margin_checks(result.tuned.values)) and all(
        least_share(result.misses(requirement), count, 0.025) <= (0 if promise.no_miss else 1 - promise.share)
        for requirement, promise in pairs
    )


def _notable(result: VariantResult) -> Iterator[Remark]:
    name, rows = result.variant.name, result.vehicles
    flights = counted(len(rows), "flight")
    if 0 < len(unfinished := rows[rows["status"] != "ok"]) < len(rows):
        first = unfinished.iloc[0]
        about = f"Case {first['case']} has the status {first['status']}, {first['cause']}"
        yield Remark(f"{name}: {len(unfinished):,} of {flights} did not finish. {about}", "doubtful")
    for column, what, tone in NOTABLE:
        if column in rows and (count := int((rows[column].astype(float) > 0).sum())):
            yield Remark(f"{name}: {what} in {count:,} of {flights}.", tone)


def _same_effort(result: VariantResult) -> bool:
    return math.isclose(result.effort, result.effort_untuned, rel_tol=SAME_EFFORT)


def _saving(result: VariantResult) -> str:
    tuned, untuned = result.effort, result.effort_untuned
    if not (0 < tuned < math.inf and 0 < untuned < math.inf):
        return ""
    if _same_effort(result):
        return ", at about the same effort as untuned"
    factor, way = (tuned / untuned, "more") if tuned > untuned else (untuned / tuned, "less")
    return f", at {factor:.2f} times {way} effort than untuned"


def _values(result: VariantResult) -> str:
    return ", ".join(f"{key} = {value:.10g}" for key, value in result.values.items())


def overview(results: TuneResults) -> tuple[list[str], list[Row]]:
    """Columns, and rows of a name, a unit and cells."""
    variants, effort = list(results.variants.values()), METRICS[results.study.spec.tune.minimize]
    rows = [("feasible", "", [Remark("yes", "good") if x.feasible else Remark("no", "bad") for x in variants])]
    for key in dict.fromkeys(key for result in variants for key in result.values):
        rows.append((key, "", [Remark(f"{x.values[key]:.10g}" if key in x.values else "–") for x in variants]))
    rows.append((effort.name, effort.unit, [Remark(_figure(x.effort)) for x in variants]))
    rows.append((f"{effort.name}, untuned", effort.unit, [Remark(_figure(x.effort_untuned)) for x in variants]))
    for name in dict.fromkeys(x.name for result in variants for x in result.variant.requirements if x.kind == "metric"):
        rows.append((f"{name}, worst", METRICS[name].unit, [Remark(_worst(result, name)) for result in variants]))
    for place, requirement in enumerate(results.study.margins):
        checks = [result.margin_checks(result.tuned.values)[place] for result in variants]
        rows.append((str(requirement), "", [Remark(_figure(x.value), "plain" if x.passed else "bad") for x in checks]))
    required = list(dict.fromkeys(each for result in variants for each in result.variant.requirements))
    for requirement in required:
        which = f": {requirement}" if len(required) > 1 else ""
        misses, shares = zip(*(_validated(result, requirement) for result in variants), strict=True)
        rows.append((f"validation, misses{which}", "", list(map(Remark, misses))))
        rows.append((f"share, at least{which}", "", list(map(Remark, shares))))
    rows.append(("candidates", "", [Remark(str(len(x.tuned.search.candidates))) for x in variants]))
    rows.append(("flights in all", "", [Remark(f"{len(x.bench.answers):,}") for x in variants]))
    return list(results.variants), rows


def _validated(result: VariantResult, requirement: Requirement) -> tuple[str, str]:
    """The validation's misses of a requirement, and the share that it shows."""
    if not (validation := result.validation) or requirement not in result.variant.requirements:
        return "–", "–"
    place = result.variant.requirements.index(requirement)
    share = f"{math.floor(1e4 * validation.shares_lower[place]) / 100:g}%" if result.feasible else "–"
    return f"{validation.misses[place]:,} of {len(validation.vehicles):,}", share


def _figure(value: float | None) -> str:
    return "∞" if value == math.inf else number(value)


def _worst(result: VariantResult, metric: str) -> str:
    requirement = next((each for each in result.variant.requirements if each.name == metric), None)
    return _figure(result.worst(requirement, result.tuned.values, result.flown)) if requirement else "–"


def margin_rows(results: TuneResults, columns: list[str]) -> list[Row]:
    """Each loop of each design, with the untuned design's figure in brackets."""
    rows = []
    for name, result in results.variants.items():
        tuned, untuned = result.margins(result.tuned.values), result.margins(())
        for loop in tuned["loops"] if tuned else ():
            cells = [f"{_margin(tuned, loop, key)} ({_margin(untuned, loop, key)})" for key in columns]
            rows.append((name, loop, list(map(Remark, cells))))
    return rows


def _margin(margins: dict[str, Any] | None, loop: str, key: str) -> str:
    if not (margins and margins["stable"]):
        return "unstable" if margins else "–"
    value = margins["loops"][loop][key]
    return f"{value:.3g}" if value is not None else "–" if key == "crossover_hz" else "∞"


def hardest(results: TuneResults) -> Iterator[ListedCase]:
    for name, result in results.variants.items():
        for place, row in result.vehicles.nlargest(HARDEST, "load").iterrows():
            checks = [
                result.checks(x, result.tuned.values, [result.flown[place]])[0] for x in result.variant.requirements
            ]
            what = "; ".join(f"{'keeps' if x.passed else 'misses'} {x.requirement}: {x.finding}" for x in checks)
            drawn = {key.removeprefix("parameters."): row[key] for key in result.fleet_keys}
            yield ListedCase(
                f"case {row['case']}, {name}",
                what if row["status"] == "ok" else f"{row['status']}, {row['cause']}",
                ", ".join(f"{key} = {number(x) if isinstance(x, float) else x}" for key, x in drawn.items()),
                result.variant.replay_command(result.tuned.values, row["case"]),
            )
