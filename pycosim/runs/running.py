"""Running a whole scenario."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from pycosim.base.files import check_writable, write_json
from pycosim.base.log import each_warning_once
from pycosim.config.loading import Scenario, load
from pycosim.config.variants import Variant
from pycosim.runs.checking import check_wiring, warn_before_flying
from pycosim.runs.outcome import Outcome
from pycosim.runs.requirements import check_recorded
from pycosim.runs.results import Results
from pycosim.runs.runner import Runner
from pycosim.runs.storage import save_trace

#: Is told the variant, what is being done for it, and the share of that which is done.
Progress = Callable[[str, str, float], object]

#: Runs a variant, given also its name.
Fly = Callable[[Runner, str, Variant, Callable[[str, float], object]], Outcome]


def run(
    scenario: Scenario | str | os.PathLike[str],
    *,
    only: Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Results:
    """Run a scenario's variants, or `only` some of them. With `out`, also write their traces and summary.json there.

    Bad input raises `InputError`. A variant that fails or diverges raises nothing: it has that status, its trace so
    far is kept, and the other variants still run.
    """
    with running(scenario if isinstance(scenario, Scenario) else load(scenario), only, out, progress) as results:
        return results


@contextmanager
def running(
    scenario: Scenario,
    only: Iterable[str] | None,
    out: str | os.PathLike[str] | None,
    progress: Progress | None,
    fly: Fly = lambda runner, _, variant, progress: runner.run(variant, progress),
) -> Iterator[Results]:
    """As `run`, but the last FMUs are unloaded only when the block ends, in case that crashes."""
    variants, results = scenario.select(only), Results(scenario)
    report = progress or (lambda *_: None)

    def keep(name: str, outcome: Outcome) -> None:
        results.outcomes[name] = outcome
        if out is not None:
            save_trace(outcome, Path(out) / f"{name}.csv")
            write_json(Path(out) / "summary.json", results.summary)

    with each_warning_once(results.warnings), closing(Runner()) as runner:
        for name, variant in variants.items():
            check_recorded(scenario.requirements.get(name, ()), check_wiring(variant), scenario.node, name)
            warn_before_flying(variant, scenario.requirements.get(name, ()))
        if out is not None:
            check_writable(Path(out))
        for name, variant in variants.items():
            try:
                keep(name, fly(runner, name, variant, partial(report, name)))
            except KeyboardInterrupt:
                if runner.interrupted:
                    keep(name, runner.interrupted)
                raise
            report(name, results.outcomes[name].status, 1.0)
        yield results
