"""One case of a study as a scenario of its own, with the designs that it flew in the batch."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from pycosim.base.errors import InputError
from pycosim.base.progress import Progress
from pycosim.batches.jobs import reset_user_state
from pycosim.batches.plan import Plan
from pycosim.config.document import Node
from pycosim.config.loading import Scenario
from pycosim.config.schema.study import MAX_CASES
from pycosim.config.variants import Variant, variant_of
from pycosim.runs.checking import check_wiring
from pycosim.runs.design import Design, design
from pycosim.runs.scenario import Designer


def case_as_scenario(plan: Plan, case: int) -> tuple[Scenario, dict[str, Designer]]:
    """Also returns, for each variant, a function that makes its design as the batch did."""
    if plan.spec is None:
        raise InputError(f"{plan.parts[0].scenario.path} is not a study. `pycosim run` flies a scenario.")
    if not (0 <= case < plan.cases or (case >= MAX_CASES and not plan.spec.grid)):  # `tune` numbers from there
        raise InputError(f"{plan.source}: there is no case {case}. Its cases are 0 to {plan.cases - 1}.")
    rows, part = plan.rows_of(case), plan.part(case)
    variants = {row.variant: _recording_all(variant_of(row.node)) for row in rows}
    designers: dict[str, Designer] = {row.variant: partial(_design_on, row.design) for row in rows}
    path = part.scenario.path.with_name(f"{plan.name}-case-{case}.yaml")
    return replace(part.scenario, path=path, variants=variants, requirements=part.requirements), designers


def _design_on(node: Node | None, variant: Variant, progress: Progress, teardown: ExitStack) -> Design:
    reset_user_state(base := variant_of(node) if node else variant)
    made = design(base, progress, teardown)
    if node:  # in the batch, the design and the flight are two jobs
        reset_user_state(variant)
    return made


def _recording_all(variant: Variant) -> Variant:
    def recording(names: tuple[str, ...] | None) -> Variant:
        return replace(variant, spec=variant.spec.model_copy(update={"record": names}))  # type: ignore[arg-type]

    return (
        variant if variant.spec.record is None else recording((*check_wiring(recording(None))[0], *variant.spec.record))
    )
