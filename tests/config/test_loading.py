import pytest

import pycosim
from pycosim import InputError
from pycosim.config.document import read_document
from pycosim.config.overlay import setting
from pycosim.runs.checking import check_wiring

FLIGHT = "duration: 2\nairframe: benchmark\nreference: {center: [0, 0, -1]}\n"


def specs(path, *settings):
    scenario = pycosim.load(path, dict(map(setting, settings)))
    return {name: variant.spec for name, variant in scenario.variants.items()}


def test_a_file_with_no_variants_has_main(write):
    assert list(specs(write("a.yaml", FLIGHT))) == ["main"]


def test_extends_then_the_variant_then_set(write):
    write("common/base.yaml", FLIGHT + "controller: {trans_scale: 2, rate_feedforward: false}\nseed: 1")
    path = write(
        "mine/a.yaml",
        r"""
        extends: ..\common\base.yaml
        controller: {trans_scale: 3}
        variants:
          plain:
          high: {controller: {trans_scale: 4}, seed: 2}
        """,
    )
    plain, high = specs(path, "seed=7").values()
    assert (plain.controller.trans_scale, high.controller.trans_scale) == (3, 4)
    assert not high.controller.rate_feedforward
    assert plain.seed == high.seed == 7
    assert specs(path, "variants.plain.seed=9")["plain"].seed == 9


def test_paths_are_relative_to_the_file_they_stand_in(write, root):
    own = write("common/own.yaml", (root / "scenarios/airframes/benchmark.yaml").read_text())
    write("common/base.yaml", FLIGHT.replace("benchmark", "own.yaml"))
    assert specs(write("a.yaml", "extends: common/base.yaml"))["main"].airframe == own


def test_parameters_merge_whether_dotted_or_nested(write):
    path = write("a.yaml", FLIGHT + "parameters: {body: {mass: 2, gravity: 9}}")
    assert specs(path, "parameters.body.mass=3")["main"].parameters == {"body.gravity": 9, "body.mass": 3}


def test_a_later_vector_wins_over_an_earlier_element(write):
    path = write("a.yaml", FLIGHT + "parameters:\n  body.p_start: [1, 1, 1]\n  body.p_start[3]: -2")
    for overrides, expected in (({}, [1, 1, -2]), ({"parameters.body.p_start": [0, 0, -3]}, [0, 0, -3])):
        trace = pycosim.run(pycosim.load(path, overrides)).traces["main"]
        assert [trace[f"body.p[{i}]"][0] for i in (1, 2, 3)] == expected


def test_set_leaves_the_training_flights_their_own_values():
    variant = pycosim.load("severe", {"parameters.body.dist_scale": 2}).variants["gp-aware"]
    assert [flight.spec.parameters["body.dist_scale"] for flight in variant.training_flights] == [1, 3]


def test_files_as_people_save_them(write, tmp_path):
    clean = write("clean.yaml", FLIGHT + "tolerance: 0.00001\nseed: 100\nvariants: {a: {rate: 200}, b: {rate: 200}}")
    text = """# µ
%YAML 1.2
---
duration: "2"
airframe: 'benchmark'
reference:\xa0{center: ['0', +0., -1e0]}
tolerance: 1e-5
seed: 1e2
variants: {a: &slow {rate: 2E2}, b: {<<: *slow}}
"""
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        (tmp_path / "messy.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert specs(tmp_path / "messy.yaml") == specs(clean)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tolerence: 0.1", "tolerence: unknown key. Did you mean 'tolerance'"),
        ("variant: {a: {}}", "variant: unknown key. Did you mean 'variants'"),
        ("controller: {trans_scal: 2}", "controller.trans_scal: unknown key. Did you mean 'trans_scale'"),
        ("variants: {a: {oracle: {kind: GP}}}", "oracle.kind: 'GP' is not known. Did you mean 'gp'"),
        ("duration: 3", "the key 'duration' is repeated; it is also at .*a.yaml:1"),
        ("tolerance: 0,1", "expected a number, found '0,1'. Write a decimal point"),
        ("controller: {trans_scale: 1,5}", "decimal comma"),
        ("controller: {trans_scale:2}", "colon needs a space"),
        ("tolerance: -1", "expected a number greater than 0, found -1"),
        ("tolerance: .nan", "expected a number"),
        ("tolerance: 1e999", "expected a finite number"),
        ("rate: true", "expected a number, found true"),
        ("seed: 1.5", "expected a whole number"),
        ("controller: 3", "expected a mapping"),
        ("controller: {gains: {rate: [1, 2]}}", "expected a list of 3 numbers, found 2"),
        ("controller: {gains: {rate: [1, x, 2]}}", r"controller.gains.rate\[2\]: expected a number"),
        ("scheduler: {range: [2, 1]}", "lower limit first"),
        ("scheduler: {step: 1e-9}", "limit of 200 flights"),
        ("require: {mian: {final_error: {max: 1}}}", "Did you mean 'main'"),
        ("require: {main: {final_eror: {max: 1}}}", "Did you mean 'final_error'"),
        ("require: {main: {final_error: 1}}", "expected a mapping"),
        ("variants: {../up: {}}", "becomes a file name"),
        ("variants: {a: {}, A: {}}", "differ by more than case"),
        ("variants: [a, b]", "expected a mapping"),
        ("extends: a.yaml", "in a circle"),
        ("extends: missing.yaml", "no such file"),
        ("format: 2", "reads format 1"),
        ("\tseed: 1", "found a tab"),
        ("seed: [1", "not valid YAML"),
        ("seed: !!python/object:os.system x", "tags"),
        ("seed: &a [*a]", "no finished anchor"),
        ("seed: " + "[" * 100 + "]" * 100, "nested deeper"),
        ("seed: [&a0 [0, 0]" + "".join(f", &a{i + 1} [*a{i}, *a{i}, *a{i}]" for i in range(20)) + "]", "aliases"),
        ("parameters: {bdy.mass: 1}", "no slave 'bdy'. Did you mean 'body'"),
        ("parameters: {body.mas: 1}", "no parameter 'mas'. Did you mean 'mass'"),
        ("parameters: {body.mass: -1}", "expected at least 0"),
        ("parameters: {body.mass: heavy}", "expected a number"),
        ("parameters: {body.inertia: 1}", "expected a list of 3 values"),
        ("parameters: {rotors.n: 6}", "fixed when the FMU was built"),
        ("parameters: {rotors.forward: [1, 1, 1, 1]}", "the FMU computes it"),
        ("record: [body.omeg]", "Did you mean 'omega'"),
        ("connections: [body.p => controller.force]", "slave.output -> slave.input"),
        ("connections: [body.p -> controller.force]", "units m and N are incompatible"),
        ("slaves: {allocator: {fmu: Rotors}}", "has a slave of this name"),
        ("slaves: {extra: {}}", "expected exactly one of"),
        ("oracle: {kind: gp, features: {scale_by: body.dist_scal}}", "Did you mean 'dist_scale'"),
        ("oracle: {kind: gp, training: {flights: [{parameters: {body.mas: 1}}]}}", "Did you mean 'mass'"),
    ],
    ids=lambda value: value[:24],
)
def test_an_error_names_the_file_the_line_and_what_was_expected(write, line, message):
    def check(path):
        for variant in pycosim.load(path).variants.values():
            check_wiring(variant)

    with pytest.raises(InputError, match=rf"a\.yaml:4: .*{message}"):
        check(write("a.yaml", FLIGHT + line))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found nothing"),
        ("- a", "found a list"),
        ("duration: 1\nrate: 1", "expected `airframe` and `reference`, for a flight, or `slaves`"),
        ("duration: 1\nairframe: benchmark", "reference: this key is required"),
        ("a: 1\n---\nb: 2", "second YAML document"),
    ],
)
def test_a_file_that_is_no_scenario(write, text, message):
    with pytest.raises(InputError, match=message):
        pycosim.load(write("a.yaml", text))


def test_a_certificate_declines_a_gp_that_was_trained_on_sensors():
    variant = pycosim.load("certified", {"oracle.training.flights": [{"sensors": True}]}).variants["certified"]
    assert variant.beyond_the_analysis == "training with the estimation error that sensors bring"


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"parameters.rotors.efficiency": [1, 1, 1, 1], "parameters.body.ground": "false"}, None),
        ({"parameters": {"rotors.efficiency[1]": 0}}, "a weak rotor"),
        ({"airframe": "laden.yaml"}, "a payload"),
        ({"airframe": "laden.yaml", "parameters.body.payload_mass": 0}, None),
        ({"slaves.air.table": "air.csv", "connections": ["air.x -> body.wind[1]"]}, "a connection of your own"),
        ({"slaves.twin.fmu": "Rotors", "connections": ["allocator.speed -> twin.command"]}, None),
    ],
)
def test_a_certificate_declines_what_is_really_there(write, monkeypatch, tmp_path, settings, reason):
    monkeypatch.chdir(tmp_path)
    write("laden.yaml", "extends: hummingbird\nslaves: {body: {parameters: {payload_mass: 0.2}}}")
    write("air.csv", "t,x\n0,0")
    path = write("s.yaml", "duration: 9\nairframe: hummingbird\nreference: {center: [0, 0, 0]}")
    found = pycosim.load(path, settings).variants["main"].beyond_the_analysis
    assert reason in found if reason else found is None


@pytest.mark.parametrize(
    ("values", "warned"), [("[0,5, 1]", True), ("[0,5,1]", False), ("[0,0, -1]", False), ("[1,2,3, 4,5,6]", False)]
)
def test_a_list_whose_spaces_suggest_a_decimal_comma(write, caplog, values, warned):
    read_document(write("study.yaml", f"# µ\ngrid: {{parameters.body.dist_scale: {values}}}"))
    assert ("study.yaml:2: '0,5' is read as two numbers" in caplog.text, bool(caplog.text)) == (warned, warned)
