"""Headings, units and time, as people write them."""

from datetime import UTC, datetime

import numpy as np
import pytest

import pycosim
from pycosim import InputError
from pycosim.base.headings import name_and_unit
from pycosim.base.tables import Sheet, read_table
from pycosim.base.timeline import split_time_column

UNIX = int(datetime(2026, 4, 3, 10, tzinfo=UTC).timestamp())


@pytest.fixture
def times(write):
    """Of a table with this time column, in a run of 6 s."""

    def times(heading, *cells, start=0.0):
        rows = "".join(f"{cell};1\n" for cell in cells)
        return list(split_time_column(read_table(write("t.csv", f"{heading};u\n{rows}")))[0].in_run(start, 6.0))

    return times


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("x(m)", "x", "m"),
        ("x / mm", "x", "mm"),
        ("v/(m/s)", "v", "m/s"),
        ("v/m/s", "v", "m/s"),
        ("u[1](km/h)", "u[1]", "km/h"),
        ("a(m/s^2)", "a", "m/s^2"),
        ("T(°C)", "T", "°C"),
        ("yaw_(deg)", "yaw", "deg"),
        *((name, name, None) for name in ("der(h)", "u(1)", "u(t)", "lift/drag", "counts/s", "dx/dt", "u[1,2]")),
    ],
)
def test_a_heading(heading, name, unit):
    assert name_and_unit(heading) == (name, unit)


@pytest.mark.parametrize(
    ("per_second", "headings"),
    [
        (1, "time|time (seconds)|Time(s)|t/s|Zeit [sek]|time_sec|seconds|time_of_day|t [s of day]"),
        (
            1e3,
            "Time(ms)|t/ms|t / ms|time_msec|millis|TimeMS|time in ms|Time (Milliseconds)|elapsed_ms|t(ms since boot)",
        ),
        (1e6, "TimeUS|time_usec|t [μs]|t(µs)|micros|timestamp_us"),
        (1 / 60, "t(min)|time_minutes"),
    ],
)
def test_the_unit_of_time(times, caplog, per_second, headings):
    for heading in headings.split("|"):
        assert times(heading, 0, 3 * per_second, 6 * per_second) == pytest.approx([0, 3, 6]), heading
    assert caplog.text == ""


@pytest.mark.parametrize(
    "column",
    [
        *(("timestamp", UNIX * k, UNIX * k + k // 2, (UNIX + 6) * k) for k in (10**3, 10**6, 10**9)),
        ("t", UNIX, UNIX + 0.5, UNIX + 6),
        ("t [d]", *(46115.5 + t / 86400 for t in (0, 0.5, 6))),
        ("time", "2026-04-03T10:00:00Z", "2026-04-03T12:00:00.5+02:00", "2026-04-03T06:30:06-0330"),
        ("Time (UTC)", "31.12.2026 23:59:58", "31.12.2026 23:59:58,5", "01.01.2027 00:00:04"),
        ("Date", "4/3/2026 11:59:58 AM", "4/3/2026 11:59:58.5 AM", "4/3/2026 12:00:04 PM"),
        ("time", "03-Apr-2026 10:00:00", "03-Apr-2026 10:00:00.500", "03-Apr-2026 10:00:06"),
        ("time", "20260403135958", "20260403135958.5", "20260403140004"),
        ("time", "20260403T135958Z", "20260403T135958.5Z", "20260403T140004Z"),
        ("time", "April 3, 2026 1:59:58 PM", "April 3, 2026 1:59:58.5 PM", "April 3, 2026 2:00:04 PM"),
        ("time", "30 April 2026 23:59:58", "30 April 2026 23:59:58.5", "1 May 2026 00:00:04"),
        ("time", "0 days 00:00:00", "0 days 00:00:00.500000", "0 days 00:00:06"),
        ("time", "23:59:58", "23:59:58.5", "00:00:04"),
        ("time", "0:00:00", "0:00:00.5", "0:00:06"),
        ("time", "00:00.0", "00:00.5", "00:06.0"),
        ("t [mm:ss]", "0:00", "0:00.5", "0:06"),
    ],
)
def test_dates_and_clock_times(times, caplog, column):
    assert times(*column) == pytest.approx([0, 0.5, 6], abs=2e-6)
    assert caplog.text == ""


def test_a_run_that_starts_on_the_table_s_clock(times):
    assert times("t", UNIX, UNIX + 9, start=UNIX + 1) == [UNIX, UNIX + 9]
    assert times("t", "2026-04-03 10:00:00", "2026-04-03 10:00:09", start=UNIX + 1) == [UNIX, UNIX + 9]
    assert times("t", "10:00:00", "10:00:09", start=36001) == [36000, 36009]
    assert times("t", "10:00:00", "10:00:09", start=5) == [5, 14]


def test_a_log_s_compact_dates_are_not_unix_times(write):
    sheet = Sheet(write("t.csv", "t,u\n20260403095959,1\n20260403100000,2\n"))
    assert list(sheet.numbers(["t", "u"], time="t").columns[0].values) == [UNIX - 1, UNIX]


def test_a_date_and_a_time_in_two_columns(write):
    table = read_table(write("t.csv", "Date,Time,u\n2026-04-03,10:00:00,1\n2026-04-05,09:00:00,2\n"))
    assert list(split_time_column(table)[0].seconds) == [UNIX, UNIX + 47 * 3600]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (
            ("stamp", 0, 3000, 6000),
            "'stamp': its rows go from 0 to 6000 s, and the run from 0 to 6 s. Its heading has no",
        ),
        (("timestamp", 2e8, 2e8 + 4000), "'timestamp': its rows go from 0 to 4000 s"),  # µs since a boot
        (("t", 46115.5, 46115.50001), "is after the run's end, and is held throughout. Its heading has no unit"),
        (("t [s]", -9, -1), "'t': its last row, at -1 s, is not after the run's start"),
        (("t [s]", 1000 * UNIX, 1000 * UNIX + 6000), "'t': in the unit of its heading, its times are thousands of"),
        (("t [ms]", 0, "3.000", "6.000"), ":3: t: the point in '3.000' is taken to mark decimals"),
        (("frame", 0, 1, 2), "'frame': this column is taken as the time in s"),
        (("Time(ticks)", 0, 1, 2), "'Time(ticks)': this column is taken as the time in s"),
        (("time_10ms", 0, 1, 2), "'time_10ms': this column is taken as the time in s"),
    ],
)
def test_a_doubt_is_a_warning(times, caplog, column, message):
    times(*column)
    assert message in caplog.text


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (("t", "10:30", "10:31"), ":2: the time, 't': '10:30' could be hours or minutes"),
        (("t", "4/3/2026 23:59:59", "4/4/2026 0:00:01"), ":3: the time, 't': in '4/4/2026' the day or the month"),
        (("t", "2026-02-28 10:00", "2026-02-30 10:00"), ":3: the time, 't': '2026-02-30' is not a date"),
        (("t", "10:00:01", "10:00:00"), "goes backwards: 10:00:00 after 10:00:01"),
        (("t (10 ms)", 0, 1), "the time, 't': '10 ms' is not a unit of time"),
        (("t [m/s]", 0, 1), "is not a unit of time"),
    ],
)
def test_what_cannot_be_read_is_an_error(times, column, message):
    with pytest.raises(InputError, match=message):
        times(*column)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('t,u\n0,"1,000.5"\n1,"1,400.5"\n', [1000.5, 1400.5]),
        ("t;u\n0;1.000,5\n1;1.400\n", [1000.5, 1400]),
        ("t;u\n0;1\u202f000,5\n1;-2 001 400\n", [1000.5, -2001400]),
        ("t;u\n0;1'000.5\n1;1.400\n", [1000.5, 1.4]),
        ('t,u\n0,"1,000"\n0.5,"1,400"\n', [1000, 1400]),
        ("t;u\n0;1,000,000\n1;1,400\n", [1e6, 1400]),
        ("t u (m)\n0 1.000\n1 1.400\n", [1, 1.4]),
        ("t,u\nseconds,m\n0,1\n1,2\n", [1, 2]),
    ],
)
def test_numbers_in_tables_and_in_logs(write, text, expected):
    path = write("t.csv", text)
    assert (
        list(read_table(path).columns[1].values) == list(Sheet(path).numbers(["t", "u"]).columns[1].values) == expected
    )


@pytest.mark.parametrize("cell", ["(0.25)", "0.25-", "1,00,000", "5%"])
def test_a_column_that_is_almost_numbers(write, caplog, cell):
    read_table(write("t.csv", f"t;u\n0;{cell}\n"))
    assert f"t.csv:2: u: '{cell}' is read as text" in caplog.text


def test_a_scenario_may_name_a_column_by_its_whole_heading(write):
    write("t.csv", "t,x(mm),y(mm)\n0,1,2\n")
    path = write("s.yaml", "{duration: 1, rate: 1, slaves: {t: {table: t.csv}}, record: ['t.x(mm)', t.y]}")
    assert list(pycosim.run(path).traces["main"].iloc[0]) == [0, 1, 2]


def test_the_same_wind_in_every_spelling_gives_the_same_flight(write):
    columns = {
        "time": (0, 1),
        "Time(ms)": (0, 1000),
        "time_msec": (0, 1000),
        "timestamp": (UNIX * 1000, UNIX * 1000 + 1000),
    }
    for number, (heading, (first, last)) in enumerate(columns.items()):
        write(f"{number}.csv", f"{heading},x(km/h),y,z\n{first},0,0,0\n{last},18,0,0\n")
    variants = ", ".join(f"v{number}: {{wind: {{table: {number}.csv}}}}" for number in range(4))
    flight = "duration: 1\ntransient: 0.5\nairframe: hummingbird\nreference: {kind: hover, center: [0, 0, -1]}"
    for trace in pycosim.run(write("s.yaml", f"{flight}\nvariants: {{{variants}}}")).traces.values():
        np.testing.assert_allclose(trace["wind.velocity[1]"], 5 * trace["time"], atol=1e-9)
