import numpy as np
import pytest

import pycosim
from pycosim import InputError
from pycosim.base.tables import Sheet, read_table
from pycosim.base.timeline import split_time_column


def parsed(write, text):
    return [(column.name, column.unit, list(column.values)) for column in read_table(write("t.csv", text)).columns]


@pytest.mark.parametrize(
    "text",
    [
        "time,u[1] [m/s]\n0,1.5\n2.5,-1e-5\n",
        "time;u[1] (m/s)\n0;1,5\n2,5;-1E-05\n",
        'time,u[1] [m/s]\n"0","1,5"\n"2,5","-0,00001"',
        "sep=;\nWind tunnel, run 3;;\n;;\ntime;u[1] [m/s];\n0;1.5;\n\n;;\n2.5;−1e-5;\n",
        "Run,3\ntime , u[1]\n,[m/s]\n0, +1.5\n# paused\n2.5, -.00001\n",
        "# time\tu[1] [m/s]\n0\t1.5\n2.5\t-1e-5\n",
        "time   u[1][m/s]\n  0.0  1.5\n  2.5  -1e-5\n",
        ",time,u[1] [m/s]\n0,0,1.5\n1,2.5,-1e-5\n",
    ],
)
def test_the_same_table_however_it_is_written(write, text):
    assert parsed(write, text) == [("time", None, [0, 2.5]), ("u[1]", "m/s", [1.5, -1e-5])]


def test_a_bare_row_of_units(write):
    assert parsed(write, "time,u\ns,m/s\n0,1\n") == [("time", "s", [0]), ("u", "m/s", [1])]


def test_booleans_and_text(write):
    assert parsed(write, "t,on,note\n0,TRUE,a\n1,false,\n")[1:] == [("on", None, [1, 0]), ("note", None, ["a", ""])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a row of at least two column names"),
        ("0,1\n1,2\n", "column names"),
        ("time,u\n", "column names"),
        ("time,u,u\n0,1,2\n", ":1: two columns are both named 'u'"),
        ("time,u\n0,1\n1,\n", ":3: u: expected a number, found an empty cell"),
        ("time,u\n0,1\n1,NaN\n", ":3: u: expected a number, found 'NaN'"),
        ("time,u\nn/a,1\n1,2\n", ":2: time: expected a number, found 'n/a'"),
        ("time,u\n0,1\nTotal,1\n", ":3: time: expected a number, found 'Total'"),
        ("time,u\n0,1,5\n", ":2: 3 values under 2 names. With decimal commas"),
        ("time;u\n0;1,500\n1;2,250\n", ":2: the comma in '1,500' could mark decimals or thousands"),
        ("time;u\n0.5;1\n1;2,25\n", ":3: '2,25' has a comma, but '0.5' on line 2 has a point"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(write, text, message):
    with pytest.raises(InputError, match=message):
        parsed(write, text)


class TestAsASlave:
    @pytest.fixture
    def run(self, write):
        def run(text, interpolation="linear"):
            write("t.csv", text)
            path = write(
                "s.yaml", f"{{duration: 1, rate: 10, slaves: {{t: {{table: t.csv, interpolation: {interpolation}}}}}}}"
            )
            return pycosim.run(path)

        return run

    def test_linear_with_a_step_and_held_ends(self, run):
        trace = run("u,Time (ms)\n0,200\n3,500\n7,500\n8,700\n").traces["main"]
        assert trace["t.u"].to_numpy() == pytest.approx([0, 0, 0, 1, 2, 7, 7.5, 8, 8, 8, 8])

    def test_hold_takes_a_row_at_its_own_tick(self, run):
        rows = "".join(f"{time},{i}\n" for i, time in enumerate(np.cumsum([0] + [0.1] * 10)))
        assert list(run(f"t,u\n{rows}", "hold").traces["main"]["t.u"]) == list(range(11))

    def test_time_that_goes_backwards(self, run):
        with pytest.raises(InputError, match=r"t\.csv:4: the time, 't', goes backwards: 1 after 2"):
            run("t,u\n0,0\n2,0\n1,0\n")

    def test_unix_time_counts_from_the_first_row(self, run):
        results = run("t,u\n1772681685,1\n1772681686,2\n")
        assert results.traces["main"]["t.u"].to_numpy() == pytest.approx(np.linspace(1, 2, 11))
        assert "the time, 't': its first row is taken as the run's start" in results.warnings[0]

    def test_text_stays_text_in_the_results(self, write, tmp_path):
        write("t.csv", 't,note\n0,"=1+1, or ""so"""\n')
        pycosim.run(write("s.yaml", "{duration: 1, rate: 1, slaves: {t: {table: t.csv}}}"), out=tmp_path)
        assert (tmp_path / "main.csv").read_text().splitlines()[1] == '0,"\'=1+1, or ""so"""'


class TestARecording:
    @pytest.fixture
    def numbers(self, write):
        return lambda text: np.array([c.values for c in Sheet(write("t.csv", text)).numbers(["u", "t"]).columns])

    @pytest.mark.parametrize("missing", ["", "NaN", "-nan(ind)", "NA", "#N/A", "#DIV/0!", "null", "-", "inf", "1e999"])
    @pytest.mark.parametrize("mark", ".,")
    def test_missing_values(self, numbers, missing, mark):
        read = numbers(f"t;u;note\n0;1{mark}5;a\n1;{missing};2\n2;3;1.2,3\n")
        np.testing.assert_equal(read, [[1.5, np.nan, 3], [0, 1, 2]])

    def test_repeated_names_and_a_last_row_that_was_cut_short(self, numbers):
        np.testing.assert_equal(numbers("t,u,w\n0,1,0\nt,u,w\n1,2,0\n2,-1e"), [[1, 2, np.nan], [0, 1, 2]])

    def test_many_rows_keep_their_values_and_their_lines(self, numbers):
        text = "t,u\n" + "".join(f"{i},{i / 7!r}\n" for i in range(12_000))
        np.testing.assert_equal(numbers(text)[0], np.arange(12_000) / 7)
        with pytest.raises(InputError, match=r"t\.csv:12002: u: expected a number or an empty cell, found 'high'"):
            numbers(text + "1,high\n")
        with pytest.raises(InputError, match="'1,5' has a comma, but"):
            numbers(text + '1,"1,5"\n')

    def test_a_near_miss(self, write):
        with pytest.raises(InputError, match=r":1: there is no column 'speed'\. Did you mean 'sped'\?"):
            Sheet(write("t.csv", "t,sped\n0,1\n")).numbers(["speed"])

    def test_names_in_another_case_and_an_error_in_the_first_cell(self, numbers):
        np.testing.assert_equal(numbers("T,U\n#DIV/0!,1\n1,2\n"), [[1, 2], [np.nan, 1]])

    def test_the_limit_on_size(self, write):
        with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
            Sheet(write("t.csv", "t,u\n" + "0,1\n" * 2**18), 2**20)


@pytest.mark.parametrize("heading", ["Time_MS,u,x", "x,u,timeMs", "time_to_go,u,timestamp_ms", "T,T_min,time_boot_ms"])
def test_which_column_is_the_time_and_in_what_unit(write, heading):
    rows = [",".join(t if name.lower().endswith("ms") else "0" for name in heading.split(",")) for t in ("0", "500")]
    assert list(split_time_column(read_table(write("t.csv", "\n".join([heading, *rows]))))[0].seconds) == [0, 0.5]
