"""The shipped FMUs, which OpenModelica built, against the embedded compiler's builds of the same text."""

import numpy as np
import pytest

import pycosim
from pycosim.assembly.fmus import fmu_of
from pycosim.base.shipped import locate
from pycosim.fmi.variables import Variables
from tests.airframes import fleet
from tests.fmi.builder import contents, pack

POSITION = [f"body.p[{i}]" for i in (1, 2, 3)]


def both(scenario, variant, **settings):
    """The largest distance between the two compilers' flights, and the shipped FMUs' results."""
    shipped, embedded = (
        pycosim.run(pycosim.load(scenario, settings | {"compiler": compiler}), only=[variant])
        for compiler in (None, "embedded")
    )
    for results, tool in ((shipped, "OpenModelica"), (embedded, "pycosim embedded")):
        assert (results.finished, results.warnings) == (True, [])
        assert all(fmu["compiler"].startswith(tool) for fmu in results.summary["variants"][variant]["fmus"].values())
    apart = shipped.traces[variant][POSITION] - embedded.traces[variant][POSITION]
    return np.linalg.norm(apart, axis=1).max(), shipped


@pytest.mark.parametrize(
    ("scenario", "variant"),
    [
        ("severe", "fixed-low"),
        ("realistic", "plain"),
        ("realistic", "indi"),
        ("rotor-fault", "plain"),
        ("takeoff", "main"),
    ],
)
def test_the_flights_agree(scenario, variant):
    assert both(scenario, variant)[0] < 1e-6


@pytest.mark.parametrize("airframe", ["benchmark", "hummingbird", "hexarotor"])
def test_every_parameter_that_is_tunable_in_the_one_can_be_set_in_the_other(airframe):
    start = {"airframe": airframe, "duration": 2, "parameters": None, "parameters.body.p_start": [0, 0, -0.048]}
    plant = pycosim.load("takeoff", start).variants["main"].plant
    rng, values = np.random.default_rng(0), {}
    for name, slave in plant.spec.slaves.items():
        variables = Variables(fmu_of(slave, "embedded"), slave.parameters)
        for v in (v for v in variables.all if (v.causality, v.variability) == ("parameter", "tunable")):
            moved = variables.value(v.name) * rng.uniform(0.97, 1.03) or rng.uniform(1e-5, 1e-4)
            values[f"{name}.{v.name}"] = True if v.type == "Boolean" else moved
    assert len(values) > 40
    apart, changed = both("takeoff", "main", **start, events=[{"at": 0.5, "until": 1.5, "set": values}])
    assert apart < 1e-6
    unchanged = pycosim.run(pycosim.load("takeoff", start))
    assert np.abs(changed.traces["main"][POSITION] - unchanged.traces["main"][POSITION]).to_numpy().max() > 1e-3


def test_a_start_value_cannot_be_set_by_an_event():
    with pytest.raises(pycosim.InputError, match="does not let p_start change during a run"):
        pycosim.run(pycosim.load("takeoff", {"events": [{"at": 1, "set": {"body.p_start": [0, 0, -1]}}]}))


class TestWhereTheShippedBinaryCannotLoad:
    SHORT = ("run", "severe", "--only", "fixed-low", "--set", "duration=4")

    @pytest.fixture(params=["another processor's", None], ids=["unloadable", "missing"])
    def airframe(self, request, tmp_path):
        airframe = fleet.benchmark()
        for slave in airframe["slaves"].values():
            files = contents(locate(slave["fmu"], kind="fmu"))
            files = {name: request.param if "binaries" in name else files[name] for name in files}
            slave["fmu"] = str(pack(tmp_path / f"{slave['fmu']}.fmu", {name: x for name, x in files.items() if x}))
        return f"airframe={fleet.save(tmp_path, airframe)}"

    def test_the_embedded_compiler_stands_in_and_that_is_said(self, cli, airframe, tmp_path):
        code, printed = cli(*self.SHORT, "--set", airframe)
        assert code == 0
        assert printed.count("so the embedded compiler's build of the same model is used") == 2
        assert '"compiler": "pycosim embedded' in (tmp_path / "results" / "severe" / "summary.json").read_text()

    def test_not_if_the_scenario_insists_on_openmodelica(self, cli, airframe):
        code, printed = cli(*self.SHORT, "--set", airframe, "--set", "compiler=openmodelica")
        assert (code, "binary" in printed) == (2, True)


def test_a_compiler_that_has_nothing_to_build_is_a_warning(write):
    write("t.csv", "time,u\n0,1\n")
    results = pycosim.run(write("s.yaml", "{duration: 1, rate: 1, compiler: embedded, slaves: {t: {table: t.csv}}}"))
    assert "compiler: it has no effect" in results.warnings[0]
