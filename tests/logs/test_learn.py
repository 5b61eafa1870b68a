"""The whole command, and the model that it saves."""

import json
import os
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pycosim.cli import main
from pycosim.learning.model import Model
from pycosim.learning.posterior import Posterior
from pycosim.learning.stored import StoredOracle
from pycosim.logs.config import read_config
from pycosim.logs.fitting import predict
from pycosim.logs.pipeline import Flights, learn, read_flights
from pycosim.logs.scoring import scores
from tests.logs.synthetic import MAP, MASS, drag, fly, px4_topics, ulog

NOISE, BIAS, QUADRATIC = 0.05, 0.1, 0.3


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Drag that is not linear, from three flights whose accelerometers have biases that cancel."""
    folder = tmp_path_factory.mktemp("learn")
    for seed, (name, bias) in enumerate({"a": BIAS, "b": 0, "c": -BIAS, "d": 0}.items()):
        flight = fly(seed, np.arange(2001) / 100, QUADRATIC, NOISE, (0, bias, 0))
        flight.table().to_csv(folder / f"{name}.csv", index=False)
    (folder / "e.ulg").write_bytes(ulog(px4_topics(fly(4, None, QUADRATIC, NOISE))))
    (folder / "logs.yaml").write_text(MAP + "samples: 150\nflight_offset: 0")
    arguments = "learn logs.yaml --train a.csv b.csv --test d.csv e.ulg --train c.csv --out out"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(arguments.split()) == 0
    return folder


@pytest.fixture(scope="module")
def summary(folder):
    return json.loads((folder / "out" / "summary.json").read_text())


@pytest.fixture(scope="module")
def stored(folder):
    return StoredOracle.load(folder / "out" / "oracle.npz")


def test_the_summary(summary, folder):
    assert (summary["format"], summary["warnings"]) == (1, [])
    assert [flight["path"] for flight in summary["train"] + summary["test"]] == [*map("{}.csv".format, "abcd"), "e.ulg"]
    for table in (summary["scores"], *(flight["scores"] for flight in summary["test"])):
        for axis in "xy":
            assert table["gp"][axis]["rms"] < min(NOISE, table["linear"][axis]["rms"] / 2)
            assert table["linear"][axis]["rms"] < table["none"][axis]["rms"] / 3
        assert table["gp"]["z"]["rms"] is None
    assert 0.9 < summary["scores"]["gp"]["x"]["coverage"] < 0.99
    assert list(summary["oracle"]["not_learned"]) == ["force_z", "moment_x", "moment_y", "moment_z"]
    assert (folder / "out" / "predictions.png").read_bytes().startswith(b"\x89PNG")


def test_the_model_has_the_drag_the_noise_and_the_spread_between_flights(stored):
    v_body = np.random.default_rng(0).uniform(-1, 1, (50, 3)) * [1, 1, 0.2]
    mean, sigma = predict(Posterior(stored.model), v_body)
    assert mean[:, :2] / MASS == pytest.approx(drag(v_body, QUADRATIC), abs=0.04)
    # A window weighs its three samples by ¼, ½ and ¼.
    assert stored.model.noise[:2] / MASS == pytest.approx(NOISE * (3 / 8) ** 0.5, rel=0.1)
    assert stored.model.offset[:2] / MASS == pytest.approx([0, BIAS * (4 / 3) ** 0.5], abs=0.01)
    assert np.all(sigma >= stored.model.offset)
    assert not mean[:, 2:].any()
    assert sigma[:, 2:].max() < 1e-9


def test_the_saved_model_is_the_one_that_was_scored(stored, summary, folder, labels):
    flight = labels(folder / "d.csv")
    mean, sigma = predict(Posterior(stored.model), flight.body_velocity)
    error, band = (flight.residuals - mean)[:, 0], 1.959964 * np.hypot(sigma, stored.model.noise)[:, 0]
    scored = summary["test"][0]["scores"]["gp"]["x"]
    assert scored["rms"] == pytest.approx(np.sqrt(np.mean(error**2)) / MASS)
    assert scored["coverage"] == pytest.approx(np.mean(np.abs(error) <= band))
    assert stored.mismatch(read_config("crazyflie-logs").airframe) is None


def test_a_model_file_without_an_offset_loads(stored, tmp_path):
    arrays = {field.name: getattr(stored.model, field.name) for field in fields(Model) if field.name != "offset"}
    np.savez(tmp_path / "old.npz", about=json.dumps({"format": 1, "kernel": "se-ard+linear"}), **arrays)
    (mean, sigma), (old_mean, old_sigma) = (
        predict(Posterior(model), np.ones((1, 3))) for model in (stored.model, Model.load(tmp_path / "old.npz"))
    )
    assert np.array_equal(mean, old_mean)
    assert sigma == pytest.approx(np.hypot(old_sigma, stored.model.offset))


def test_a_flight_in_both_sets_or_twice_in_one(folder, tmp_path, caplog):
    config, a, b, copy = read_config(str(folder / "logs.yaml")), folder / "a.csv", folder / "b.csv", tmp_path / "z.csv"
    copy.write_bytes(a.read_bytes().replace(b"\n", b"\r\n"))
    for test in (a, copy):
        (warning,) = read_flights(config, [a, b], [test]).warnings
        assert warning.startswith(f"{test}: this flight is in both --train and --test")
        assert warning in caplog.text
    pd.read_csv(a).iloc[101:900:2].round(3).to_csv(resaved := tmp_path / "resaved.csv", index=False)
    assert f"as {a} in the first" in read_flights(config, [b, a], [resaved]).warnings[0]
    assert read_flights(config, [b], [resaved]).warnings == []
    flights = read_flights(config, [a, copy], [b])
    assert len(flights.train) == 1
    assert "counts once in --train" in flights.warnings[0]


def test_a_log_without_flight_is_left_out_with_a_warning(folder, tmp_path):
    fly().table()[:5].to_csv(tmp_path / "short.csv")
    config = read_config(str(folder / "logs.yaml"))
    flights = read_flights(config, [folder / "a.csv", tmp_path / "short.csv"], [folder / "b.csv"])
    assert (len(flights.train), flights.warnings[0].endswith("It is left out.")) == (1, True)


def test_a_scenario_learns_all_six_outputs_from_its_own_traces(cli, write, tmp_path):
    variants = "{a: {duration: 6}, b: {duration: 6, controller: {trans_scale: 1.3}}}"
    write("own.yaml", f"extends: base\nrate: 250\noracle: {{training: {{samples: 80}}}}\nvariants: {variants}")
    assert cli("run", "own.yaml", "--out", "run")[0] == 0
    code, printed = cli("learn", "own.yaml", "--train", "run/a.csv", "--test", "run/b.csv")
    assert (code, "body z" in printed) == (0, True)
    summary = json.loads((tmp_path / "results" / "own-oracle" / "summary.json").read_text())
    assert summary["oracle"]["not_learned"] == {}
    for axis in "xyz":
        assert summary["scores"]["gp"][axis]["rms"] < 0.1 * summary["scores"]["none"][axis]["rms"]


def test_leaving_out_each_real_crazyflie_flight(root):
    data = Path(os.environ.get("PYCOSIM_NANOBENCH", root.parent / "shared" / "data" / "nanobench"))
    if not (paths := sorted(data.glob("*.csv"))):
        pytest.skip(f"NanoBench's flights are not in {data}. PYCOSIM_NANOBENCH names another folder.")
    config = read_config("crazyflie-logs")
    flights = read_flights(config, paths, paths[:1]).train
    folds = [Flights([other for other in flights if other is not flight], [flight], []) for flight in flights]
    pooled = scores([learn(config, fold).forecasts[0] for fold in folds])
    for axis in "xy":
        assert pooled["gp"][axis]["rms"] <= 1.1 * pooled["linear"][axis]["rms"]
        assert pooled["gp"][axis]["coverage"] >= 0.85
