"""The verdict of tuning, as lines and table cells that a terminal and a page can both show."""

import math
from collections.abc import Iterator
from typing import Any

from pycosim.config.schema.requirements import Requirement
from pycosim.methods.metrics import METRICS
from pycosim.report.findings import NOTABLE, ListedCase, counted
from pycosim.report.influence import influence
from pycosim.report.verdict import Remark, number
from pycosim.tuning.results import TuneResults, VariantResult

AT_A_LIMIT = 0.02  # of a range
EXPLAINS = 0.1  # the least share of the variance for which a key is named
HARDEST = 3

Row = tuple[str, str, list[Remark]]


def headline(results: TuneResults) -> Remark:
    if results.best is None:
        closest = min(results.variants.values(), key=lambda x: (1 - x.vehicles["met"].mean(), x.effort))
        return Remark(f"FAILED: nothing is feasible. {closest.variant.name} came closest. {_blame(closest)}", "bad")
    best = results.variants[results.best]
    return Remark(f"Verdict: {results.best} at {_values(best)}. {results.promise(results.best)}", "good")


def remarks(results: TuneResults) -> list[Remark]:
    return [line for result in results.variants.values() for line in _remarks(results, result)]


def _remarks(results: TuneResults, result: VariantResult) -> Iterator[Remark]:
    name, tuned = result.variant.name, result.tuned
    if result.feasible:
        kept = f"{int(result.vehicles['met'].sum()):,} of {len(result.flown):,} fresh vehicles met every requirement"
        yield Remark(f"{name}: feasible. {kept}{_saving(result)}.", "good")
        if name != results.best and results.promise(name) != results.promise(results.best or name):
            yield Remark(f"{name}: {results.promise(name)}")
    else:
        yield Remark(f"{name}: not feasible. The closest is {_values(result)}. {_blame(result)}", "bad")
    if failed := sum(each.failed for each in tuned.validations):
        yield Remark(f"{name}: {counted(failed, 'validation')} failed. The confidence allows for that.", "aside")
    if tuned.too_many:
        text = f"{name}: a further validation takes {tuned.too_many:,} flights, which is beyond `tune.max_flights`."
        yield Remark(text, "doubtful")
    for each, value in zip(result.variant.varied.ranges, tuned.values, strict=True):
        if result.simulated and not AT_A_LIMIT < (place := each.place_of(value)) < 1 - AT_A_LIMIT:
            end = "upper" if place > 0.5 else "lower"
            yield Remark(f"{name}: {each.key} is at the {end} end of its range. A wider one may do better.", "doubtful")
    rows = result.vehicles
    for column, what, tone in NOTABLE:
        if column in rows and (count := int((rows[column].astype(float) > 0).sum())):
            yield Remark(f"{name}: {what} in {count:,} of {counted(len(rows), 'flight')}.", tone)


def _saving(result: VariantResult) -> str:
    tuned, untuned = result.effort, result.effort_untuned
    if not (0 < tuned < math.inf and 0 < untuned < math.inf):
        return ""
    factor, way = (tuned / untuned, "more") if tuned > untuned else (untuned / tuned, "less")
    return f", at {factor:.2f} times {way} effort than untuned"


def _values(result: VariantResult) -> str:
    return ", ".join(f"{key} = {value:.10g}" for key, value in result.values.items())


def _blame(result: VariantResult) -> str:
    blamed, rows = result.blamed, result.vehicles
    assert blamed is not None
    if not (rows["status"] == "ok").any():
        return f"None of its flights finished. The first has the status {rows['status'][0]}, {rows['cause'][0]}"
    parts = []
    for check in result.margin_checks(result.tuned.values):
        if not check.passed:
            cause = result.bench.margins[result.tuned.values].cause or check.finding
            parts.append(f"It lacks {check.requirement} on the nominal vehicle: {cause}.")
    missed = [each for each in result.variant.requirements if result.misses(each)]
    for requirement in sorted(missed, key=lambda each: each != blamed):
        worst = max(result.checks(requirement, result.tuned.values, result.flown), key=lambda check: check.excess)
        count = f"{result.misses(requirement):,} of {counted(len(rows), 'vehicle')}"
        parts.append(f"It misses {requirement} on {count}; at worst {worst.finding}.{_cause(result, requirement)}")
    return " ".join(parts) or "It missed on no vehicle, but it could not be validated."


def _cause(result: VariantResult, requirement: Requirement) -> str:
    """The key of the fleet that explains most of a requirement's measurement."""
    rows, measure = result.vehicles, requirement.name if requirement.name in result.vehicles else "load"
    values = rows[measure].astype(float).rank(na_option="bottom")  # by rank, so that one crash does not decide
    found = {key: x for key in fleet_keys(result) if (x := influence(rows[key], values)) and x.share >= EXPLAINS}
    if not found:
        return ""
    key = max(found, key=lambda key: found[key].share)
    return f" Of the fleet's quantities, {key} matters most."


def fleet_keys(result: VariantResult) -> list[str]:
    return [key for key in result.bench.study.spec.random if key != "seed"]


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
    found = [results.summary["variants"][name]["validation"] for name in results.variants]
    rows.append(("validation, misses", "", [Remark(f"{x['misses']} of {x['flights']:,}" if x else "–") for x in found]))
    rows.append(("share, at least", "", [Remark(_share(x)) for x in found]))
    rows.append(("candidates", "", [Remark(str(len(x.tuned.search.candidates))) for x in variants]))
    rows.append(("flights in all", "", [Remark(f"{len(x.bench.answers):,}") for x in variants]))
    return list(results.variants), rows


def _share(validation: dict[str, Any] | None) -> str:
    return f"{math.floor(1e4 * validation['share_lower']) / 100:g}%" if validation and validation["passed"] else "–"


def _figure(value: float | None) -> str:
    return "∞" if value == math.inf else number(value)


def _worst(result: VariantResult, metric: str) -> str:
    requirement = next((each for each in result.variant.requirements if each.name == metric), None)
    checks = result.checks(requirement, result.tuned.values, result.flown) if requirement else []
    return number(max(checks, key=lambda check: check.excess).value) if checks else "–"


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
            drawn = {key.removeprefix("parameters."): row[key] for key in fleet_keys(result)}
            yield ListedCase(
                f"case {row['case']}, {name}",
                what if row["status"] == "ok" else f"{row['status']}, {row['cause']}",
                ", ".join(f"{key} = {number(x) if isinstance(x, float) else x}" for key, x in drawn.items()),
                result.variant.replay_command(result.tuned.values, row["case"]),
            )
