"""One case of a study as a scenario of its own, with the designs that it flew in the batch."""

from dataclasses import replace

from pycosim.base.errors import InputError
from pycosim.batch.jobs import start_afresh
from pycosim.batch.plan import Plan
from pycosim.config.loading import Scenario
from pycosim.config.variants import FlightVariant, Variant, variant_of
from pycosim.runs.checking import check_wiring
from pycosim.runs.outcome import Outcome
from pycosim.runs.runner import Progress, Runner
from pycosim.runs.running import Fly


def case_as_scenario(plan: Plan, case: int) -> tuple[Scenario, Fly]:
    """Also gives the way to fly its variants."""

    if plan.spec is None:
        raise InputError(f"{plan.parts[0].scenario.path} is not a study. `pycosim run` flies a scenario.")
    if not 0 <= case < plan.cases:
        raise InputError(f"{plan.source}: there is no case {case}. Its cases are 0 to {plan.cases - 1}.")
    flights, part = plan.flights_of(case), plan.part(case)
    variants = {flight.variant: _recording_all(variant_of(flight.node)) for flight in flights}
    designs = {flight.variant: variant_of(flight.design) for flight in flights if flight.design}

    def fly(runner: Runner, name: str, variant: Variant, progress: Progress) -> Outcome:
        design = None
        if isinstance(base := designs.get(name), FlightVariant):
            start_afresh(base)
            if isinstance(made := runner.design(base, progress), Outcome):
                return made
            design = made
        start_afresh(variant)
        return runner.run(variant, progress, design)

    path = part.scenario.path.with_name(f"{plan.name}-case-{case}.yaml")
    return replace(part.scenario, path=path, variants=variants, requirements=part.requirements), fly


def _recording_all(variant: Variant) -> Variant:
    def recording(names: tuple[str, ...] | None) -> Variant:
        return replace(variant, spec=variant.spec.model_copy(update={"record": names}))  # type: ignore[arg-type]

    return variant if variant.spec.record is None else recording((*check_wiring(recording(None)), *variant.spec.record))
