"""The docs' examples run, their links lead somewhere, and they name every key."""

import json
import re
import shlex
from pathlib import Path

import pytest

import pycosim
from pycosim.config.json_schema import json_schema
from pycosim.config.plant import Plant
from pycosim.logs.config import read_config
from pycosim.methods.metrics import METRICS
from pycosim.tuning.study import read_tuning

ROOT = Path(__file__).parent.parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDE = ROOT / "docs" / "getting-started.md"


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    return [
        pytest.param(code, id=page.stem)
        for page in PAGES
        if page not in (GUIDE, ROOT / "docs" / "identify.md")  # each is run as a whole
        for code in pattern.findall(page.read_text())
    ]


@pytest.mark.parametrize("code", blocks("yaml"))
def test_yaml_examples(code, write, cli):
    path = write("example.yaml", code)
    if "Acme.fmu" in code:
        write("Acme.fmu", "")
        Plant.read(path).require_flyable()
    elif "columns:" in code:
        assert read_config(str(path)).spec.columns
    elif "\ntune:" in code:
        assert read_tuning(str(path)).variants
    elif code.startswith("scenario:"):
        assert cli("batch", path, "--jobs", 1)[0] == 0
    else:
        assert pycosim.run(path).passed


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples(code, write):
    names = {}
    exec(code, names)
    if "Pilot" in names:
        write("pilot.py", code)
        slaves = "{body: {fmu: RigidBody}, pilot: {python: 'pilot:Pilot', parameters: {kp: 2}}}"
        path = write("s.yaml", f"duration: 1\nrate: 10\nslaves: {slaves}\nconnections: ['body.p[1] -> pilot.x']")
        assert pycosim.run(path).traces["main"]["pilot.u"][0] == -0.1
    else:
        assert names["results"].passed


def test_getting_started_to_the_letter(write, cli, tmp_path):
    text = GUIDE.read_text()
    for name, code in re.findall(r"Save this as `(.*?)`.*?```yaml\n(.*?)```", text, re.DOTALL):
        write(name, code)
    first, *others = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
    assert "Verdict: learned has the gentlest gains" in cli(*shlex.split(first)[1:])[1]
    plain, learned = json.loads((tmp_path / "results" / "windy" / "summary.json").read_text())["variants"].values()
    assert plain["sweep"]["feasible"]
    assert learned["metrics"]["trans_scale"] <= plain["metrics"]["trans_scale"] / 2
    for command in others:
        code, printed = cli(*shlex.split(command)[1:])
        assert code == 0, printed
    assert (tmp_path / "results" / "fleet-case-3" / "learned.csv").exists()


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`\n]*`", "", page.read_text())):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def keys_of(schema, definitions, path=()):
    """The path of every key that a JSON Schema allows."""
    if "$ref" in schema:
        schema = definitions.get(schema["$ref"].rpartition("/")[2], {})
    for key, part in schema.get("properties", {}).items():
        yield (*path, key)
        yield from keys_of(part, definitions, (*path, key))
    for part in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(part, dict):
            yield from keys_of(part, definitions, path)


def undocumented(paths, text):
    """A key counts only where it is written as code, in a section of a page that also names the key above it."""
    sections = []
    for section in re.split(r"^##? ", text, flags=re.MULTILINE):
        code = " ".join(re.findall(r"```.*?```|`[^`\n]+`|\n    [^\n]+", section, re.DOTALL))
        sections.append(set(re.findall(r"\w+", code + " " + section.partition("\n")[0].lower())))
    return {".".join(path) for path in paths if not any(set(path[-2:]) <= words for words in sections)}


@pytest.mark.parametrize(
    ("kind", "pages"),
    [
        ("scenario", ["scenarios", "conditions", "guarantee", "systems", "batches"]),
        ("airframe", ["airframes", "systems"]),
        ("study", ["batches", "tuning"]),
        ("logs", ["logs", "airframes"]),
    ],
)
def test_every_key_is_documented_with_its_section(kind, pages):
    schema, text = json_schema(kind), "\n".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages)
    paths = {
        path
        for path in keys_of(schema, schema["$defs"])
        if not METRICS.keys() & set(path[1:]) or path[0] == "controller"
    }
    assert len(paths) > 10
    assert undocumented(paths, text) == set()
    assert undocumented([("oracle", "duration_of"), ("gusts", "kernel")], text) == {
        "oracle.duration_of",
        "gusts.kernel",
    }


def test_every_metric_and_public_name_has_a_row():
    def first_cells(*pages):
        text = "\n".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages)
        return set(re.findall(r"\w+", " ".join(re.findall(r"^\| (`.*?) \|", text, re.MULTILINE))))

    assert METRICS.keys() - first_cells("results") == set()
    assert set(pycosim.__all__) - first_cells("python") == set()
