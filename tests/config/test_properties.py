"""Seeded property-based tests of the readers, the frame conversions and the wiring."""

import contextlib
import copy
import json

import jsonschema
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import pycosim
from pycosim.base.shipped import shipped_root
from pycosim.base.tables import read_table
from pycosim.batches.reading import read_plan
from pycosim.config.document import parse, read_document
from pycosim.config.json_schema import json_schema
from pycosim.config.plant import Plant
from pycosim.cosim import Connection, Port, Slave, System, simulate
from pycosim.flight.state import Convention, StateReader
from pycosim.logs.config import read_config
from pycosim.runs.checking import check_wiring
from tests.flight.bench import evaluate

SHIPPED = shipped_root() / "scenarios"
FOLDERS = {"scenario": ".", "airframe": "airframes", "study": "studies", "logs": "logs"}


def seeded(examples):
    return settings(
        derandomize=True, database=None, deadline=None, max_examples=examples, suppress_health_check=list(HealthCheck)
    )


WORDS = st.sampled_from(["", "gp", "hover", "body.p", "benchmark", "1,5", "auto", "a -> b", "x[1]", "é\x00"])
NUMBERS = st.sampled_from([0, -1, 1, 3, 0.5, 1e-300, 1e300, 10**25])
VALUES = st.recursive(
    st.none() | st.booleans() | NUMBERS | WORDS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS | st.just("kind"), inner, max_size=2),
    max_leaves=5,
)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
READERS = {
    "rotor-fault.yaml": lambda path: check_wiring(next(iter(pycosim.load(path).variants.values()))),
    "realistic.yaml": lambda path: check_wiring(next(iter(pycosim.load(path).variants.values()))),
    "takeoff.yaml": lambda path: check_wiring(next(iter(pycosim.load(path).variants.values()))),
    "airframes/hummingbird.yaml": lambda path: Plant.read(path).require_flyable(),
    "studies/smoke.yaml": lambda path: read_plan([str(path)]).rows_of(0),
    "logs/crazyflie-logs.yaml": lambda path: read_config(str(path)),
}


def places(tree, path=()):
    children = tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ()
    return [place for key, child in children for place in ((*path, key), *places(child, (*path, key)))]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", READERS)
@seeded(60)
@given(data=st.data())
def test_a_file_with_any_value_anywhere_is_read_or_refused_by_name(tmp_path, name, data):
    tree = copy.deepcopy(read_document(SHIPPED / name).plain())
    *path, last = data.draw(st.sampled_from(places(tree)))
    parent = tree
    for key in path:
        parent = parent[key]
    parent[last] = data.draw(VALUES)
    (tmp_path / "mutant.yaml").write_text(json.dumps(tree, indent=1))
    try:
        READERS[name](tmp_path / "mutant.yaml")
    except pycosim.InputError as error:
        assert ".yaml:" in str(error)  # noqa: PT017 (to be read is as good)


@seeded(200)
@given(st.text(st.sampled_from(list("ab1: -[]{},\n\t&*'\"#?|>!<é")), max_size=30))
def test_any_text_is_parsed_or_refused(text):
    with contextlib.suppress(pycosim.InputError):
        assert parse(text, "f").where.startswith("f:")


@seeded(60)
@given(st.dictionaries(st.text("abé", min_size=1), VALUES, min_size=1), ENCODINGS, st.sampled_from(["\n", "\r\n"]))
def test_yaml_reads_back_however_it_is_saved(tmp_path, tree, encoding, ends):
    (tmp_path / "f.yaml").write_text(json.dumps(tree, indent=1, ensure_ascii=False), encoding, newline=ends)
    assert read_document(tmp_path / "f.yaml").plain() == tree


@seeded(100)
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (", ", ".")]),
    st.sampled_from(["", "Flight log\n\n", "# made by a tool\n"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    ENCODINGS,
)
def test_a_table_reads_back_however_it_is_saved(tmp_path, rows, marks, title, ends, encoding):
    separator, point = marks
    lines = [["time", "größe [m]", "y"], *([f"{x:.17e}".replace(".", point) for x in row] for row in rows)]
    (tmp_path / "t.csv").write_bytes((title + ends.join(map(separator.join, lines))).encode(encoding))
    columns = read_table(tmp_path / "t.csv").columns
    assert [(column.name, column.unit) for column in columns] == [("time", None), ("größe", "m"), ("y", None)]
    assert np.array_equal(np.column_stack([column.values for column in columns]), rows)


@seeded(200)
@given(st.text(st.sampled_from(list('tx12.,;\t\n" #-e[]')), max_size=40))
def test_any_table_is_read_whole_or_refused(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    with contextlib.suppress(pycosim.InputError):
        table = read_table(tmp_path / "t.csv")
        assert {len(column.values) for column in table.columns} == {len(table.lines)}


# Each frame's axes by their compass words, apart from the product's matrices.
DIRECTIONS = dict(zip("NEDFR", np.eye(3)[[0, 1, 2, 0, 1]], strict=True)) | dict(
    zip("WLU", -np.eye(3)[[1, 1, 2]], strict=True)
)
VECTORS = st.tuples(*[st.floats(-3, 3)] * 3).map(np.array)
CONVENTIONS = st.builds(
    Convention,
    st.sampled_from(["NED", "ENU", "NWU"]),
    st.sampled_from(["FRD", "FLU"]),
    st.sampled_from(["world", "body"]),
)


@seeded(150)
@given(
    st.tuples(*[VECTORS] * 4), st.tuples(*[CONVENTIONS] * 4), st.sampled_from(["wxyz", "xyzw", "euler-zyx", "matrix"])
)
@pytest.mark.filterwarnings("ignore:Gimbal lock")
def test_a_state_in_any_conventions_comes_back_in_ours(state, conventions, form):
    (p, v, turn, omega), (position, velocity, attitude, rate) = state, conventions
    R, position = Rotation.from_rotvec(turn).as_matrix(), Convention(position.world, position.body)

    def axes(frame):
        return np.array([DIRECTIONS[letter] for letter in frame])

    def theirs(in_world, convention):
        return (
            axes(convention.world) @ in_world if convention.axes == "world" else axes(convention.body) @ R.T @ in_world
        )

    given = Rotation.from_matrix(axes(attitude.world) @ R @ axes(attitude.body).T)
    forms = {"wxyz": np.roll(given.as_quat(), 1), "xyzw": -given.as_quat(), "matrix": given.as_matrix().ravel()}
    read = evaluate(
        StateReader(position, velocity, attitude, form, rate),
        position=theirs(p, position),
        velocity=theirs(v, velocity),
        rate=theirs(R @ omega, rate),
        attitude=forms.get(form, given.as_euler("xyz")),
    )
    assert np.concatenate([read["p"], read["v"], read["omega"]]) == pytest.approx([*p, *v, *omega], abs=1e-6)
    assert Rotation.from_quat(read["q"], scalar_first=True).as_matrix() == pytest.approx(R, abs=1e-6)


class Sum(Slave):
    def __init__(self, unit):
        self.inputs, self.outputs = [Port("u", 2, unit, start=0.0)], [Port("y", unit=unit)]

    def output(self, time, u, y):
        y["y"] = 1 + time + 0.2 * u["u"].sum()


@seeded(60)
@given(st.data())
def test_any_wiring_of_direct_slaves_solves_its_linear_system_at_each_instant(data):
    """Chains and algebraic loops, in any order and with units to convert."""
    metres = {"m": 1, "ft": 0.3048, "yd": 0.9144}
    units = data.draw(st.lists(st.sampled_from(list(metres)), min_size=1, max_size=6))
    n = len(units)
    sources = data.draw(st.lists(st.none() | st.integers(0, n - 1), min_size=2 * n, max_size=2 * n))
    A, connections = np.eye(n), []
    for place, source in enumerate(sources):
        if source is not None:
            A[place // 2, source] -= 0.2 * metres[units[source]] / metres[units[place // 2]]
            connections.append(Connection(f"s{source}.y", f"s{place // 2}.u[{place % 2 + 1}]"))
    slaves = {f"s{i}": Sum(units[i]) for i in data.draw(st.permutations(range(n)))}
    trace = simulate(System(slaves, data.draw(st.permutations(connections)), 0.2, 10))
    found = np.array([trace[f"s{i}.y"] for i in range(n)])
    assert found == pytest.approx(np.linalg.solve(A, np.tile(1 + trace.time, (n, 1))), abs=1e-7)


@pytest.mark.parametrize("kind", FOLDERS)
def test_the_published_schema_is_current_takes_every_shipped_file_and_marks_a_typo(root, kind):
    schema = json.loads((root / "schemas" / f"{kind}.json").read_text())
    assert schema == json.loads(json.dumps(json_schema(kind))), "run `make schemas`"
    jsonschema.Draft202012Validator.check_schema(schema)
    validator, paths = jsonschema.Draft202012Validator(schema), list((SHIPPED / FOLDERS[kind]).glob("*.yaml"))
    assert paths
    for path in paths:
        validator.validate(read_document(path).plain())
    assert not validator.is_valid({"descripton": "x"})


@pytest.mark.parametrize(
    ("kind", "right", "wrong"),
    [
        ("scenario", "require: {main: {final_error: {max: 1}}}", "require: {main: {final_eror: {max: 1}}}"),
        ("scenario", "variants: {a: {oracle: {kind: indi}}}", "variants: {a: {oracle: {kind: ind}}}"),
        ("scenario", "oracle: {online: {budget: 9}}", "oracle: {online: {budget: many}}"),
        ("scenario", "scheduler: {range: [1, 2]}", "scheduler: {rang: [1, 2]}"),
        ("scenario", "reference: {kind: circle, radius: 1}", "reference: {kind: circle, radius: [1]}"),
        ("airframe", "command: {kind: throttle, to: a.u}", "command: {kind: pwm, to: a.u}"),
        ("study", "regression: {peak_error: {relative: 1}}", "regression: {peak_eror: {relative: 1}}"),
        ("logs", "columns: {time: t}", "columns: {tme: t}"),
    ],
)
def test_the_schema_tells_a_mistake_from_its_correction(kind, right, wrong):
    validator = jsonschema.Draft202012Validator(json_schema(kind))
    assert [validator.is_valid(parse(text, "f").plain()) for text in (right, wrong)] == [True, False]
