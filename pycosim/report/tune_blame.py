"""Why a variant's closest design is not feasible, in words."""

import pandas as pd

from pycosim.config.schema.requirements import Requirement
from pycosim.report.findings import counted
from pycosim.report.influence import influence
from pycosim.report.verdict import number
from pycosim.tuning.variant_result import VariantResult

EXPLAINS = 0.1  # the least share of the variance for which a key is named


def blame(result: VariantResult) -> str:
    rows, values = result.vehicles, result.tuned.values
    if not (rows["status"] == "ok").any():
        return f"None of its flights finished. The first has the status {rows['status'][0]}, {rows['cause'][0]}"
    parts = []
    for check in result.margin_checks(values):
        if not check.passed:
            cause = result.bench.margins[values].cause or check.finding
            parts.append(f"It lacks {check.requirement} on the nominal vehicle: {cause}.")
    missed = [each for each in result.variant.requirements if result.misses(each)]
    for requirement in sorted(missed, key=lambda each: each != result.blamed):
        parts += [_misses(result, requirement), *_cause(result, requirement)]
    return " ".join(parts) or "It missed on no vehicle, but it could not be validated."


def _misses(result: VariantResult, requirement: Requirement) -> str:
    values, vehicles = result.tuned.values, result.flown
    checks, details = result.checks(requirement, values, vehicles), []
    if (worst := result.worst(requirement, values, vehicles)) is not None:
        details.append(f"the worst value is {worst:.4g}")
    if count := sum(check.oscillating for check in checks):
        details.append(f"{counted(count, 'flight')} oscillated")
    if count := sum(check.value is None for check in checks):
        details.append(f"{counted(count, 'flight')} gave no value")
    count_missed = f"{result.misses(requirement):,} of {counted(len(vehicles), 'vehicle')}"
    return f"It misses {requirement} on {count_missed}: {', and '.join(details)}."


def _cause(result: VariantResult, requirement: Requirement) -> list[str]:
    """A sentence on the key of the fleet that explains most of how far the vehicles are from the limit, if any does."""
    rows, checks = result.vehicles, result.checks(requirement, result.tuned.values, result.flown)
    ranks = pd.Series([check.excess for check in checks]).rank()  # by rank, so that one crash does not decide
    shares = {key: x.share for key in result.fleet_keys if (x := influence(rows[key], ranks)) and x.share >= EXPLAINS}
    if not shares:
        return []
    key = max(shares, key=shares.__getitem__)
    drawn, where = rows[key][[not check.passed for check in checks]], ""
    if pd.api.types.is_float_dtype(drawn) and 1 < len(drawn) < len(rows):
        where = f": those that miss have {number(drawn.min())} to {number(drawn.max())}"
    return [f"Of the fleet's quantities, {key} matters most{where}."]
