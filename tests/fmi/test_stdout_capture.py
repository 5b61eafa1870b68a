"""What FMUs print stays off the console, and what the user's own code prints does not."""

import json
import subprocess
import sys

import pytest

from tests.airframes import fleet
from tests.fmi.builder import Var, build

LOUD = {
    "top": '__attribute__((constructor, destructor)) static void shout(void) { puts("CHATTER"); }',
    "start": 'printf("CHATTER with no end of line")',
    "step": 'write(1, "CHATTER\\n", 8)',
    "stop": 'puts("CHATTER")',
}
USER = """
    import logging, sys
    import pycosim

    logging.basicConfig(stream=sys.stdout, format="%(message)s")

    class Mine(pycosim.Slave):
        def start(self, u, y):
            print("printed", flush=True)
            logging.warning("logged")

    if __name__ == "__main__":
        assert pycosim.run("s.yaml").passed
        print("afterwards")
"""


def python(*arguments, cwd):
    return subprocess.run([sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(("isolate", "flags"), [(False, []), (False, ["-u"]), (True, [])])
def test_in_a_users_program(tmp_path, write, isolate, flags):
    build(tmp_path / "a.fmu", [Var("y")], **LOUD)
    write("mine.py", USER)
    slaves = {"a": {"fmu": "a.fmu", "isolate": isolate}, "mine": {"python": "mine:Mine"}}
    write("s.yaml", json.dumps({"duration": 1, "rate": 10, "slaves": slaves}))
    done = python(*flags, "mine.py", cwd=tmp_path)
    assert [line for line in done.stdout.splitlines() if "XML" not in line.upper()] == [
        "printed",
        "logged",
        "afterwards",
    ]
    assert "CHATTER" not in done.stderr


def test_json_stays_json_though_cvode_announces_itself(tmp_path):
    airframe = fleet.benchmark()
    airframe["slaves"]["body"]["interface"] = "co-simulation"
    done = python("-m", "pycosim", "airframe", "check", fleet.save(tmp_path, airframe), "--json", cwd=tmp_path)
    assert all(check["passed"] for check in json.loads(done.stdout)["checks"])
    assert done.stderr == ""


def test_it_goes_with_an_error_and_to_the_debug_log(tmp_path, write, cli):
    build(tmp_path / "a.fmu", [Var("y")], step='puts("the tank is dry"); return ERROR', stop="")
    write("s.yaml", "{duration: 1, rate: 10, slaves: {a: {fmu: a.fmu}}}")
    code, printed = cli("run", "s.yaml", "--debug")
    assert code == 3
    assert "(error). The last that any FMU printed: the tank is dry" in printed
    assert "debug: an FMU printed: the tank is dry" in printed


def test_an_fmu_that_is_written_in_python(tmp_path, write):
    text = """
        from pythonfmu import Fmi2Causality, Fmi2Slave, Real

        class Loud(Fmi2Slave):
            def __init__(self, **kwargs):
                super().__init__(**kwargs)
                print("CHATTER")
                self.y = 0.0
                self.register_variable(Real("y", causality=Fmi2Causality.output))

            def do_step(self, time, dt):
                print("CHATTER")
                return True
    """
    python("-m", "pythonfmu", "build", "-f", write("loud.py", text), cwd=tmp_path)
    write("s.yaml", "{duration: 1, rate: 10, slaves: {a: {fmu: Loud.fmu}}}")
    done = python("-m", "pycosim", "run", "s.yaml", cwd=tmp_path)
    assert "Results are in" in done.stdout
    assert "CHATTER" not in done.stdout + done.stderr
