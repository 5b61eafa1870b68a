import re

import numpy as np
import pytest
from pydantic import BaseModel

from pycosim import InputError
from pycosim.config.schema import logs
from pycosim.logs.config import read_config
from tests.logs.synthetic import MAP, fly

FLIGHT = fly(t=fly().t[:300])


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (MAP.replace("columns", "colums"), r"logs\.yaml:2: colums: unknown key\. Did you mean 'columns'\?"),
        (MAP.replace("crazyflie", "crazyfly"), r":1: airframe: .*Did you mean 'crazyflie'\?"),
        (MAP.replace(", form: wxyz", ""), r":6: columns\.attitude\.form: this key is required"),
        (MAP.replace("position: p", "position: [a, b]"), r":4: columns\.position\.from: expected 3 names, found 2"),
        (MAP.replace(": f\n", ": {from: f, unit: kg}\n"), r":7: columns\.specific_force\.unit: .* incompatible"),
        (MAP.replace(": f\n", ": {from: f, scale: [1, 2]}\n"), "expected one number, or a list of 3"),
        (MAP.replace("wxyz", "wxyz, unit: deg"), "these columns have no unit"),
        (MAP.replace("time: t", "time: ts"), r"log\.csv:1: there is no column 'ts'\. Expected .*yaml:3"),
        (MAP + "  rotors: [a, b]", "expected 4 names, one for each rotor"),
        (MAP + "format: 2", "reads format 1, not 2"),
        (MAP + "features: {state: [omega]}", r":8: features\.state: omega needs the rate, which .*log\.csv"),
        (MAP + "features: {force_axes: world}", "needs the rotors' speeds"),
        (MAP + "frame: {body: FLU}", r"upside down most of the time\. Check `frame`"),
        (MAP + "frame: {world: NWU, body: FLU}", r"typically -[\d.]+ m/s² upwards.*Check the body's `frame`"),
        (MAP.replace(": f\n", ": {from: f, unit: g}\n"), r"typically 9\d\.?\d* m/s² upwards.*Check its `unit`"),
        ("airframe: crazyflie", "needs a column map"),
        ("extends: crazyflie-log", r":1: extends: .*Did you mean 'crazyflie-logs'\?"),
    ],
)
def test_a_configuration_that_is_wrong(labels, config, message):
    with pytest.raises(InputError, match=message):
        labels(FLIGHT.table(), config)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FLIGHT.table(t=FLIGHT.t * 1e3), "a sample every 10 s.* give its unit"),
        (FLIGHT.table(t=46115.5 + FLIGHT.t / 86400), "the time, 't', rises by .* spreadsheet's date, in days"),
        (FLIGHT.table(t=FLIGHT.t * 0), "300 rows have only 1 different time"),
        (FLIGHT.table()[:1], "at least two valid samples"),
        (FLIGHT.table()[:2], "it has 0 s of flight"),
        (FLIGHT.table(q=2 * FLIGHT.R.as_quat()), "A quaternion must have a length of 1"),
        (FLIGHT.table().assign(**{"v[2]": None}), r"the column 'v\[2\]' has no numbers"),
        (FLIGHT.table().assign(t="noon"), r"log\.csv:2: t: expected a number or an empty cell, found 'noon'"),
    ],
)
def test_a_log_that_is_wrong(labels, table, message):
    with pytest.raises(InputError, match=message):
        labels(table)


def test_columns_that_contradict_each_other(labels):
    warnings = " ".join(labels(FLIGHT.table(v=FLIGHT.v[:, [1, 0, 2]])).warnings)
    assert "the accelerometer and the change of velocity differ" in warnings
    assert "the velocity and the change of position differ" in warnings


def test_the_command_exits_with_2(cli, write):
    FLIGHT.table().to_csv(write("logs.yaml", MAP).with_name("a.csv"))
    run = write("run/summary.json", '{"variants": {"main": {}}}')
    for arguments, message in [
        (["logs.yaml", "--train", "a.csv"], "Missing option"),
        (["crazyflie-log", "--train", "a.csv", "--test", "a.csv"], "Did you mean 'crazyflie-logs'?"),
        (["logs.yaml", "--train=a.csv", "aa.csv", "--test", "a.csv"], "aa.csv: no such file. Did you mean 'a.csv'?"),
        (["logs.yaml", "--train", "a.csv", "--test", "a.csv", "--out", "run"], "Give another --out"),
    ]:
        code, printed = cli("learn", *arguments)
        assert (code, message in printed) == (2, True), printed
    assert "variants" in run.read_text()


def test_extending_the_shipped_configuration(write):
    spec = read_config(str(write("own.yaml", "extends: crazyflie-logs\ncolumns: {time: stamp}"))).spec
    assert (spec.columns.time.from_, spec.columns.specific_force.unit) == (("stamp",), "g")


def test_a_shipped_scenario_as_the_configuration():
    config = read_config("severe")
    assert (config.features.frequencies, config.features.parameters) == ((1.224, 1.06, 0.55), ())
    assert "`parameters` and `scale_by` are left out" in config.warnings[0]


def test_every_key_is_documented(root):
    schemas = [x for x in vars(logs).values() if isinstance(x, type) and issubclass(x, BaseModel)]
    keys = {field.alias or name for schema in schemas for name, field in schema.model_fields.items()}
    assert keys - set(re.findall(r"\w+", (root / "docs" / "logs.md").read_text())) == set()


@pytest.mark.parametrize("given", ["range: [1000, 2000], ", ""])
def test_a_throttle_follows_the_airframes_curve(write, given):
    curve = "curve: [[1000, 0], [1250, 500], [2000, 1000]]"
    write("a.yaml", f"extends: benchmark\ncommand: {{kind: throttle, {given}{curve}}}")
    config = read_config(str(write("logs.yaml", "airframe: a.yaml")))
    assert list(config.speeds_at(np.array([0, 0.25, 0.625]))) == [0, 500, 750]
