"""The embedded compiler against closed forms, with FMPy as the importer."""

import math
import tempfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

from pycosim.base.errors import InputError
from pycosim.modelica import build_fmu, cached_fmu


@pytest.fixture
def build(write):
    def build(text, model="M"):
        file = write("source.mo", text)
        fmu = file.with_suffix(".fmu")
        build_fmu(file, model, fmu, "embedded")
        assert validate_fmu(str(fmu)) == []
        return str(fmu)

    return build


def final(fmu, names, stop=1.0, interface="CoSimulation", **start):
    result = fmpy.simulate_fmu(
        fmu, stop_time=stop, output_interval=stop / 4, output=names, start_values=start, fmi_type=interface
    )
    return [float(result[name][-1]) for name in names]


def causality(fmu):
    return {v.name: (v.causality, v.variability) for v in fmpy.read_model_description(fmu).modelVariables}


@pytest.mark.parametrize(("interface", "error"), [("CoSimulation", 1e-7), ("ModelExchange", 1e-3)])
def test_oscillator_with_long_steps(build, interface, error):
    fmu = build("""
        model M
          parameter Real k = 9;
          output Real x(start = 1, fixed = true);
          Real v(start = 0, fixed = true);
        equation
          0 = der(v) + k*x;
          v = der(x);
        end M;""")
    assert final(fmu, ["x"], 4, interface) == pytest.approx([math.cos(12)], abs=error)
    assert final(fmu, ["x"], 4, interface, k=4, x=2) == pytest.approx([2 * math.cos(8)], abs=error)


def test_parameters_follow_the_parameters_they_are_computed_from(build):
    fmu = build("""
        model M
          parameter Real c = 2*b;
          parameter Real b = a + 1;
          parameter Real a = 1;
          parameter Real p[3] = {1, 2, 3};
          final parameter Real spread[2] = fill(p[2], 2);
          parameter Real free(fixed = false);
          output Real x(start = c, fixed = true);
          output Real y = sum(spread) + free;
        initial equation
          2*free = a;
        equation
          der(x) = b;
        end M;""")
    assert final(fmu, ["x", "y"]) == pytest.approx([6, 4.5])
    assert final(fmu, ["x", "y"], **{"a": 3, "p[2]": 5}) == pytest.approx([12, 11.5])
    assert causality(fmu)["c"][0] == "calculatedParameter"


def test_parameters_that_shaped_the_model_cannot_be_set(build):
    fmu = build(
        """
        package P
          model Part
            parameter Real limit = 1;
            output Real y;
          equation
            if limit > 0 then y = 1; else y = time; end if;
          end Part;
          model M
            parameter Integer n = 3;
            parameter Integer pick = 2;
            parameter Integer count = 4;
            parameter Real source = 2;
            parameter Boolean flip = false;
            parameter Real table[n] = {5, 6, 7};
            Part part(limit = source);
            Part parts[2];
            output Real y = (if flip then -1 else 1)*count*table[pick];
          end M;
        end P;""",
        "P.M",
    )
    kinds = causality(fmu)
    assert {kinds[name][1] for name in ("n", "pick", "source", "part.limit", "parts[2].limit")} == {"constant"}
    assert final(fmu, ["y"], flip=True, count=2) == [-12]


def test_components_inheritance_and_connections(build):
    fmu = build(
        """
        package P
          connector In = input Real;
          connector Out = output Real;
          partial block Block In u[2]; Out y[2](each start = 0, each fixed = true); end Block;
          block Integrator extends Block; parameter Real k = 1; equation der(y) = k*u; end Integrator;
          model M
            In u(start = 3);
            Out y;
            Integrator stage[2](k = {2, 5});
          equation
            stage[1].u = {u, -u};
            connect(stage[1].y, stage[2].u);
            connect(stage[2].y[2], y);
          end M;
        end P;""",
        "P.M",
    )
    assert final(fmu, ["y"]) == pytest.approx([-15])
    assert [name for name, kind in causality(fmu).items() if kind[0] in ("input", "output")] == ["u", "y"]


def test_physical_connectors_and_a_linear_loop(build):
    fmu = build(
        """
        package P
          connector Pin Real v; flow Real i; end Pin;
          partial model Two Pin p, n; equation p.i + n.i = 0; end Two;
          model Resistor extends Two; parameter Real R; equation p.v - n.v = R*p.i; end Resistor;
          model Capacitor
            extends Two; Real v(start = 1, fixed = true);
          equation v = p.v - n.v; der(v) = p.i; end Capacitor;
          model Ground Pin p; equation p.v = 0; end Ground;
          model M
            Resistor a(R = 1), b(R = 3); Capacitor c; Ground g;
          equation
            connect(c.p, a.p); connect(a.n, b.p); connect(b.n, c.n); connect(c.n, g.p);
          end M;
        end P;""",
        "P.M",
    )
    assert final(fmu, ["c.v"]) == pytest.approx([math.exp(-1 / 4)])


def test_a_full_matrix_before_the_derivatives(build):
    fmu = build("""
        model M
          parameter Real J[2, 2] = [0, 2; 3, 1];
          output Real w[2](each start = 0, each fixed = true);
        equation
          J*der(w) = {4, 5};
        end M;""")
    assert final(fmu, ["w[1]", "w[2]"]) == pytest.approx(np.linalg.solve([[0, 2], [3, 1]], [4, 5]))


def test_functions(build):
    fmu = build(
        """
        package P
          package A function f input Real x; output Real y; algorithm y := 2*x; end f; end A;
          package B function f input Real x; output Real y; algorithm y := 3*x; end f; end B;
          function split
            input Real x[:];
            input Real gain = 10;
            output Real positive;
            output Real negative[size(x, 1)];
          algorithm
            positive := 0;
            for i in 1:size(x, 1) loop
              if x[i] > 0 then
                positive := positive + gain*x[i];
                negative[i] := 0;
              else
                negative[i] := x[i];
              end if;
            end for;
          end split;
          function pair input Real x; output Real a; output Real b; algorithm a := x; b := -x; end pair;
          function nested input Real x; output Real y; protected Real a, b;
          algorithm (a, b) := pair(x); y := a - 2*b; end nested;
          function early input Real x; output Real y; algorithm if x > 2 then y := 7; return; end if; y := x; end early;
          model M
            output Real same = A.f(time) + 10*B.f(time);
            output Real sum, rest[3];
            output Real named = split({time, 1}, gain = 2);
            output Real each_one[2] = A.f({time, 5});
            output Real inner_call = nested(time);
            output Real returned[2] = {early(time), early(time + 2)};
          equation
            (sum, rest) = split({time, -2*time, 3});
          end M;
        end P;""",
        "P.M",
    )
    names = ["same", "sum", "rest[2]", "named", "each_one[2]", "inner_call", "returned[1]", "returned[2]"]
    assert final(fmu, names) == pytest.approx([32, 40, -2, 4, 10, 3, 1, 7])


def test_built_in_functions_and_array_syntax(build):
    x, v = -2.5, np.array([1.0, -2.0, 4.0])
    expected = {
        "abs(x) + sign(x) + floor(x) + ceil(x) + integer(x)": 2.5 - 1 - 3 - 2 - 3,
        "div(x, 2) + 10*mod(x, 2) + 100*rem(x, 2)": -1 + 15 - 50,
        "atan2(x, -1) + asin(0.1*x) + acos(0.1*x) + atan(x)": math.atan2(x, -1) + math.pi / 2 + math.atan(x),
        "sinh(x) + cosh(x) + tanh(x) + tan(x)": math.exp(x) + math.tanh(x) + math.tan(x),
        "exp(x) + log(-x) + log10(-x) + sqrt(-x)": math.exp(x) + math.log(-x) + math.log10(-x) + math.sqrt(-x),
        "-x^2 + 2^x + 7/2": -(x**2) + 2**x + 3.5,
        "min(v) + 10*max(v) + 100*product(v) + min(x, 1)": -2 + 40 - 800 + x,
        "cross(v, {x, 1, 0})*{1, 2, 3}": np.cross(v, [x, 1, 0]) @ [1, 2, 3],
        "{1, 2, 3}*(skew(v) + diagonal(v) + identity(3))*v": np.array([1, 2, 3]) @ (v * v + v),
        "{1, 0, 0}*transpose(outerProduct(v, {1, 2, 3}))*{0, 0, 1}": 4,
        "sum(v .^ 2 ./ (v .+ 1))": np.sum(v**2 / (v + 1)),
        "cat(1, {x}, v[2:end])*linspace(0, 1, 3)": -1 + 4,
        "v[3:-1:1]*{1, 10, 100} + sum(v[{1, 3}])": 4 - 20 + 100 + 5,
        "sum(v[i]*i for i in 1:3) + sum(ones(2, 3)) + sum(fill(x, 2))": 9 + 6 + 2 * x,
        "{1, 0}*[1, x; 3, 4]^2*{0, 1}": 5 * x,
        "{0, 1}*{{i + 10*j*x for i in 1:3} for j in 1:2}*{1, 0, 0}": 1 + 20 * x,
        "smooth(0, noEvent(if x > 0 then sqrt(x) elseif x < -2 and not x < -3 then 5 else 6))": 5,
        "semiLinear(x, 2, 3) + homotopy(x, 0)": 4 * x,
    }
    outputs = "\n".join(f"output Real y{i} = {text};" for i, text in enumerate(expected))
    fmu = build(f"model M input Real x(start = {x}); input Real v[3](start = {{1, -2, 4}});\n{outputs}\nend M;")
    values = final(fmu, [f"y{i}" for i in range(len(expected))])
    assert dict(zip(expected, values, strict=True)) == pytest.approx(expected)


def test_records_enumerations_integers_and_booleans(build):
    fmu = build(
        """
        package P
          record R Real a; Real b[2]; end R;
          type Mode = enumeration(slow, fast);
          model M
            parameter R given(a = 1, b = {2, 3});
            parameter Mode mode = Mode.fast;
            parameter String label = "ignored";
            R copy;
            output Real y = if mode == Mode.fast then copy.b[2] else copy.a;
            output Boolean late = time > 0.5;
            output Integer whole = integer(3.5*time);
          equation
            copy = given;
          end M;
        end P;""",
        "P.M",
    )
    assert final(fmu, ["y", "late", "whole"]) == [3, 1, 3]


def test_initial_equations_override_start_values(build):
    fmu = build("""
        model M
          input Real u(start = 4);
          output Real x(start = 100), z(start = 7);
        initial equation
          der(x) = 0;
        equation
          der(x) = u - 2*x;
          der(z) = 0;
        end M;""")
    assert final(fmu, ["x", "z"]) == pytest.approx([2, 7])


def test_loops_of_derivatives_and_sums_of_vectors(build):
    fmu = build("""
        model M
          parameter Real r[4, 3] = [1, 0, 0; 0, 2, 0; 3, 0, 0; 0, 5, 0];
          output Real x[4](each start = 0), a[2, 3](each start = 0), w[3](each start = 0);
          output Real spin[3] = cross(w, {0, 0, 1});
        equation
          for i in 1:4 loop der(x[i]) = r[i, 1] + r[i, 2]; end for;
          for i in 1:2, j in 1:3 loop der(a[i, j]) = r[i + 2, j]; end for;
          der(w) = sum(cross(r[i, :], {0, 0, -x[1]}) for i in 1:4) ./ {1, 1, 1};
        end M;""")
    assert final(fmu, ["x[4]", "a[2,2]", "w[1]", "w[2]", "spin[2]"]) == pytest.approx([5, 5, -3.5, 2, 3.5])
    fmu = build("model M output Real y[2]; equation y = sum({i*time, 1.0} for i in 2:4); end M;")
    assert final(fmu, ["y[1]", "y[2]"]) == [9, 3]


def test_a_record_that_is_passed_down_follows_its_origin_and_components_fix_their_parameters(build):
    text = """
        package P
          record Data Real m = 1; end Data;
          model Part parameter Data data; output Real y = data.m; end Part;
          model M
            parameter Real mass = 2;
            parameter Integer n = 2;
            parameter Boolean spare = true;
            parameter Data shared(m = mass);
            Part one(data = shared), many[n](each data(m = 5));
            Part extra if spare;
            Real x;
            output Real alias(start = 3) = x;
          equation
            der(x) = 0;
          end M;
        end P;"""
    fmu = build(text, "P.M")
    assert final(fmu, ["one.y", "many[2].y", "alias"], **{"mass": 7, "many[1].data.m": 1}) == [7, 5, 3]
    assert causality(fmu)["n"][1] == causality(fmu)["spare"][1] == "constant"


def test_a_jump_between_communication_points_is_found(build):
    fmu = build("model M output Real x(start = 0); equation der(x) = if time > 0.3 then 1 else 0; end M;")
    assert final(fmu, ["x"]) == pytest.approx([0.7], abs=1e-6)


def test_feedthrough_is_declared_only_where_it_exists(build):
    fmu = build("""
        model M
          input Real a, b;
          output Real direct = if a > 0 then 1 else 2;
          output Real state(start = 0);
        equation
          der(state) = b;
        end M;""")
    outputs = fmpy.read_model_description(fmu).outputs
    inputs = {o.variable.name: [d.name for d in o.dependencies if d.causality == "input"] for o in outputs}
    assert inputs == {"direct": ["a"], "state": []}


def test_a_failed_assertion_stops_the_run_with_its_text(build, capsys):
    fmu = build(r'model M Real x(start = 0); equation der(x) = 1; assert(x < 0.6, "100%s \"full\" */"); end M;')
    with pytest.raises(Exception, match="fmi2DoStep failed"):
        final(fmu, ["x"])
    assert "full" in capsys.readouterr().out


REFUSED = {
    "a when-clause": "Real x(start = 1); equation der(x) = -x;\nwhen x < 0.5 then reinit(x, 1); end when;",
    r"delay\(\)": "Real x(start = 1); equation\nder(x) = -delay(x, 0.5);",
    "an implicit nonlinear equation for y": "Real y; equation\ny + exp(y) = time;",
    "an implicit nonlinear equation for z": "Real z; equation\nz = noEvent(if z > 1 then 0 else time);",
    "a nonlinear algebraic loop in": "Real y, z; equation\ny*z = time; y - z = 1;",
    "needs index reduction": "Real x, v; equation der(x) = v;\nx = sin(time);",
    "an algorithm section": "Real y;\nalgorithm y := time;",
    "an algorithm section outside": "Real y[2];\nalgorithm y[1] := time; y[2] := y[1];",
    "subscript that changes with time": "parameter Real a[2] = {1, 2};\nReal y = a[integer(time) + 1];",
    "a package with modifiers": "package A constant Real k = 1; end A;\npackage B = A(k = 2); Real y = A.k;",
    "a while-loop": "function f input Real x; output Real y; algorithm y := x;\n"
    "while y > 1 loop y := y/2; end while; end f;\nReal y = f(time);",
    "external function": 'function f input Real x; output Real y;\nexternal "C"; end f; Real y = f(time);',
    "a function with an assert": 'function f input Real x; output Real y; algorithm assert(x > 0.9, "low"); y := x; '
    "end f; Real x(start = 1, fixed = true), y; initial equation\ny = f(x); equation der(x) = -x; der(y) = 0;",
    "der": "Real x, y; equation y = time;\nder(x*y) = 1;",
}


@pytest.mark.parametrize(("construct", "body"), REFUSED.items(), ids=list(REFUSED))
def test_what_is_outside_the_subset_is_refused_by_name_and_line(build, tmp_path, construct, body):
    with pytest.raises(InputError, match=rf"source\.mo:3: .*({construct}).* outside the subset"):
        build(f"model M // µ: a comment with when, while and external in it\n{body}\nend M;")
    assert not (tmp_path / "source.fmu").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model M\nReal x\nequation x = 1; end M;", r"source\.mo:[23]: syntax error"),
        ("model M\nReal x; equation\nder(x) = -y; end M;", r"source\.mo:3: unresolved .*'y'"),
        ("model M\nReal x, y; equation der(x) = -x; end M;", r"source\.mo:1: unbalanced"),
        ("model M\nReal x[2]; equation\nx = {1, 2, 3}; end M;", r"source\.mo:\d: .*(shape|dimension|size)"),
        ("model M Real x, y; equation\nx + y = 1; 2*x + 2*y = time; end M;", r"source\.mo:2: .* singular"),
        ("package P model M Real x = 1; end M; model N Real x = 1; end N; end P;", r"no model Q\.M\. .*P\.M, P\.N"),
    ],
)
def test_mistakes_in_the_text_are_located(build, text, message):
    with pytest.raises(InputError, match=message):
        build(text, "Q.M" if text.startswith("package") else "M")


def test_a_package_folder_in_any_encoding(write, tmp_path):
    write("Lib/package.mo", "package Lib end Lib;")
    write("Lib/twice.mo", "within Lib;\nfunction twice input Real x; output Real y; algorithm y := 2*x; end twice;")
    model = tmp_path / "Lib" / "M.mo"
    model.write_bytes('within Lib;\r\nmodel M "µ"\r\noutput Real y = twice(time); end M;'.encode("utf-16"))
    assert final(str(cached_fmu(model, "Lib.M", "embedded")), ["y"]) == [2]

    write("Lib/twice.mo", "within Lib;\nfunction twice input Real x; output Real y; algorithm y := 3*x; end twice;")
    assert final(str(cached_fmu(model, "Lib.M", "embedded")), ["y"]) == [3]


def test_a_missing_c_compiler_is_named(build, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(InputError, match="no C compiler"):
        build("model M output Real y = time; end M;")


def test_a_path_that_leads_upwards_writes_nothing_outside_the_scratch_folder(write, tmp_path, monkeypatch):
    write("M.mo", 'model M "a\fb" output Real y = time; end M;')
    precious = write("temporary/M.mo", "precious")
    monkeypatch.setattr(tempfile, "tempdir", str(precious.parent))
    monkeypatch.chdir(precious.parent)
    build_fmu(Path("../M.mo"), "M", tmp_path / "M.fmu", "embedded")
    assert (precious.read_text(), final(str(tmp_path / "M.fmu"), ["y"])) == ("precious", [pytest.approx(1)])


def test_a_real_that_shares_its_name_with_a_size_stays_a_parameter(build):
    fmu = build("""
        model M
          model A parameter Integer n = 2; Real x[n] = fill(time, n); end A;
          A a;
          parameter Real n = 3;
          output Real y = n*a.x[2];
        end M;""")
    assert final(fmu, ["y"], n=5) == pytest.approx([5])
