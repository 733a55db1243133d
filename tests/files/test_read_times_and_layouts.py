"""Tables as loggers, solvers and weather services write them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import COUNT, DAYS, HOURS, MONTHS, STEPS, VALUES, assert_holds, load, reading

from enkf_dmd import DataError
from enkf_dmd.files.readers.tables import text

A, B, C, D, E, F = VALUES
EVENING = pd.date_range("2020-01-01 21:00", periods=COUNT, freq="10min")
CLOCK = 21 * 3600 + 600 * STEPS
SPRING, AUTUMN = (
    pd.date_range(start, periods=COUNT, freq="30min", tz="America/Chicago")
    for start in ("2022-03-12 20:00", "2022-11-05 20:00")
)
EARLIER = HOURS - pd.Timedelta("1h")


def table(header, *columns, mark=","):
    rows = zip(*(np.broadcast_to(np.asarray(column), COUNT) for column in columns), strict=True)
    return header + "".join(mark.join(map(str, row)) + "\n" for row in rows)


def saved(folder, content):
    (folder / "table.txt").write_text(content, "utf-8")
    return folder / "table.txt"


def shaped(times, pattern):
    return times.strftime(pattern)


def across(header, labels, rows):
    return header + "".join(
        f"{a}{','.join(map(str, b))}\n" for a, b in zip(labels, rows, strict=True)
    )


PROBES = "# Probe 0 (0 0 1)\n# Probe 1 (0 0 2)\n#  Probe  0  1\n#  Time\n"
LOGGER = (
    '"TOA5","mast","CR300"\n"TIMESTAMP","RECORD","T","RH"\n"TS","RN","C","%"\n"","","Avg","Smp"\n'
)
BUOY = "#YY MM DD hh mm WSPD PRES\n#yr mo dy hr mn m/s hPa\n"
VECTORS = [[f"({x} {y} {z})" for x, y, z in three.T] for three in (VALUES[:3], VALUES[3:])]
LONG = table("t,site,v,lat\n", DAYS.date, "n", A, 50) + table("", DAYS.date, "s", B, 40)
YEARS = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Mean\n" + across(
    "",
    ["1998,", "1999,", "2000,", "2001,"],
    [[*row, 9] for row in A[:36].reshape(3, 12)] + [A[36:]],
)

# The text, its flags, and the times and values that it means.
TABLES = {
    "probes": (table(PROBES, STEPS / 8, A, B, mark="  "), {}, STEPS / 8, [A, B]),
    "vectors": (table(PROBES, STEPS / 8, *VECTORS, mark="  "), {}, STEPS / 8, VALUES),
    "solver": (
        table('"cl"\n("Time Step" "cl" "flow-time")\n', STEPS + 1, A, STEPS / 8, mark=" "),
        {},
        STEPS / 8,
        [A],
    ),
    "bare calendar": (table("", DAYS.year, DAYS.month, DAYS.day, A, mark=" "), {}, DAYS, [A]),
    "bare day of year": (table("", DAYS.year, DAYS.day_of_year, A, B), {}, DAYS, [A, B]),
    "bare date and hour": (table("", shaped(HOURS, "%Y%m%d"), HOURS.hour, A), {}, HOURS, [A]),
    "logger": (table(LOGGER, shaped(HOURS, '"%F %T"'), STEPS + 77, A, B), {}, HOURS, [A, B]),
    "step and time": (table("step,time,u\n", 50 * STEPS, STEPS / 8, A), {}, STEPS / 8, [A]),
    "station": (
        table(
            "Lat,Date/Time,Year,Month,J,T\n", 45.4, DAYS.date, DAYS.year, DAYS.month, DAYS.day, A
        ),
        {},
        DAYS,
        [A],
    ),
    "elapsed": (table("sample,Elapsed Time (s),a\n", STEPS, STEPS / 8, A), {}, STEPS / 8, [A]),
    "midnight": (table("time,a\n", shaped(EVENING, "%T"), A), {}, CLOCK, [A]),
    "AM and PM": (table("time,a\n", shaped(EVENING, "%I:%M %p"), A), {}, CLOCK, [A]),
    "hhmmss": (table("time,a\n", shaped(EVENING, "%H%M%S"), A), {}, CLOCK, [A]),
    "year dot month": (table("date,a\n", shaped(MONTHS, "%Y.%m"), A), {}, MONTHS, [A]),
    "yymmdd": (table("date,a\n", shaped(DAYS, "%y%m%d"), A), {}, DAYS, [A]),
    "yyyyddd": (table("date,a\n", shaped(DAYS, "%Y%j"), A), {"time_format": "%Y%j"}, DAYS, [A]),
    "decimal years": (table("date,a\n", 1990 + STEPS / 100, A), {}, 1990 + STEPS / 100, [A]),
    "epoch": (table("ts,a\n", HOURS.as_unit("ms").asi8, A), {"time_format": "unix-ms"}, HOURS, [A]),
    "spring": (
        table("time,a\n", shaped(SPRING, "%F %R"), A),
        {"time_zone": "America/Chicago"},
        SPRING,
        [A],
    ),
    "autumn": (
        table("time,a\n", shaped(AUTUMN, "%F %R"), A),
        {"time_zone": "America/Chicago"},
        AUTUMN,
        [A],
    ),
    "offsets": (table("time,a\n", shaped(AUTUMN, "%d.%m.%Y %R%z"), A), {}, AUTUMN, [A]),
    "24:00": (
        table("date,time,a\n", EARLIER.date, [f"{h + 1}:00" for h in EARLIER.hour], A),
        {},
        HOURS,
        [A],
    ),
    "24:00 in a date": (
        table("date,a\n", [f"{t.date()} {t.hour + 1}:00" for t in EARLIER], A),
        {},
        HOURS,
        [A],
    ),
    "timedelta": (table("time,a\n", (HOURS - HOURS[0]).astype(str), A), {}, 3600 * STEPS, [A]),
    "buoy": (table(BUOY, shaped(HOURS, "%Y %m %d %H %M"), A, B, mark=" "), {}, HOURS, [A, B]),
    "day of year": (table("YEAR,DOY,T2M\n", DAYS.year, DAYS.day_of_year, A), {}, DAYS, [A]),
    "day and hhmm": (
        table("Year,Day,Time,a\n", HOURS.year, HOURS.day_of_year, HOURS.hour * 100, A),
        {},
        HOURS,
        [A],
    ),
    "date and hour": (table("date,hour,a\n", HOURS.date, HOURS.hour, A), {}, HOURS, [A]),
    "hours of sun": (table("date,hours\n", DAYS.date, A), {}, DAYS, [A]),
    "month names": (table("Year,Month,a\n", MONTHS.year, MONTHS.month_name(), A), {}, MONTHS, [A]),
    "monthly dates": (table("date,a\n", shaped(MONTHS, "%d.%m.%Y"), A), {}, MONTHS, [A]),
    "named parts": (
        table("p,q,r,a\n", DAYS.day, DAYS.month, DAYS.year, A),
        {"time": "r,q,p"},
        DAYS,
        [A],
    ),
    "parts by format": (
        table("d,h,a\n", shaped(HOURS, "%d%b%Y"), HOURS.hour, A),
        {"time": "d,h", "time_format": "%d%b%Y %H"},
        HOURS,
        [A],
    ),
    "counter": (table("sample,a\n", STEPS, A), {"dt": 0.125}, STEPS / 8, [A]),
    "replaced times": (table("time,a\n", STEPS / 3, A), {"dt": 2, "time": "none"}, 2 * STEPS, [A]),
    "time of a maximum": (
        table("date,gust,time of gust\n", DAYS.date, A, shaped(EVENING, "%R")),
        {},
        DAYS,
        [A],
    ),
    "months that cycle": (table("t,m,a\n", STEPS / 12, STEPS % 12 + 1, A), {}, STEPS / 12, [A]),
    "long": (LONG, {}, DAYS, [A, B]),
    "long by number": (
        table("t,x,v\n", STEPS, 0.5, A) + table("", STEPS, 0.7, B),
        {},
        STEPS,
        [A, B],
    ),
    "long with no header": (
        table("", STEPS, 1, A) + table("", STEPS, 2, B),
        {"time": "1"},
        STEPS,
        [A, B],
    ),
    "a year to a row": (YEARS, {}, MONTHS, [A]),
    "dates across": (
        across(f"site,{','.join(shaped(DAYS, '%F'))}\n", ["n,", "s,"], [A, B]),
        {},
        DAYS,
        [A, B],
    ),
    "years across": (
        across(f"land,{','.join(map(str, STEPS + 1970))}\n", ["n,", "s,"], [A, B]),
        {},
        STEPS + 1970,
        [A, B],
    ),
    "times across": (across("", ["time,", "n,", "s,"], [STEPS / 8, A, B]), {}, STEPS / 8, [A, B]),
    "sensors by rows": (across("", [""] * 6, VALUES), {"layout": "transposed"}, STEPS, VALUES),
    "complex": (
        table("", [f"{a}{-b:+}i" for a, b in zip(A, B, strict=True)]),
        {},
        STEPS,
        [A - 1j * B],
    ),
    "positions": (table("0.1,0.2\n", A, B), {"header_row": 1}, STEPS, [A, B]),
    "joined headers": (
        table("t,a\n", STEPS, A).replace("\n20,", "\n\n# again\nt,a\n20,"),
        {},
        STEPS,
        [A],
    ),
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("block", [200, 2**19])
def test_a_table_is_read_as_it_is_meant(name, block, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", block)
    content, flags, times, values = TABLES[name]
    assert_holds(load(saved(tmp_path, content), **flags), times, values)


@pytest.mark.parametrize(
    ("content", "flags", "named"),
    [
        (TABLES["spring"][0], {}, "--time-zone"),
        (TABLES["autumn"][0], {}, "--time-zone"),
        (TABLES["sensors by rows"][0], {}, "--layout"),
        (table("", 3 * STEPS, A, STEPS / 8), {}, "--time"),
        (table("t,a\n", STEPS, np.where(STEPS % 9 == 1, -7999, A)), {}, "--missing=-7999"),
        (table("t,a\n", STEPS, np.where(STEPS % 9 == 1, 888.8, A)), {}, "--missing=888.8"),
        (table("t,site,a\n", STEPS, ["n", "s"] * 20, A), {}, "--layout"),
        (LONG.replace(",n,", ",N,", 1), {}, "'N' and 'n' may be one sensor"),
        (table("t,a\n", STEPS / 8, A), {"dt": 0.5}, "--dt 0.5 contradicts"),
        (table("t,a\n", STEPS, A), {"time_zone": "UTC"}, "--time-zone has no effect"),
        (table("t,a\n", DAYS.date, A), {"time_zone": "Mars"}, "--time-zone takes"),
        (table("t,a\n", DAYS.date, A), {"time_format": "%d/%m"}, "line 2"),
        ("t a b\n0 1.5 2\n1 22.25\n2 3 4.5\n3 4 1\n", {}, "line 3 has 2 of 3"),
        ("t,a\n0,1\n\n# so\n1,2,7\n2,4\n3,1\n", {}, "line 5 has more than 2"),
    ],
    ids=lambda value: "" if "\n" in str(value) else str(value),
)
def test_a_doubt_is_refused_and_names_its_flag(content, flags, named, tmp_path):
    with pytest.raises(DataError, match=named):
        load(saved(tmp_path, content), **flags)


def test_each_code_is_masked_and_others_are_still_asked_about(tmp_path):
    coded = np.select([STEPS == 3, STEPS == 8], [-999, -9999], A)
    path = saved(tmp_path, table("t,a\n", STEPS, coded))
    assert_holds(load(path, missing=["-999", "-9999"]), STEPS, [np.where(coded < -9, np.nan, A)])
    with pytest.raises(DataError, match="--missing=-9999"):
        load(path, missing=["-999"])


def test_a_blank_in_fixed_width_stays_in_its_column(tmp_path):
    gappy = np.where(STEPS % 7 == 5, np.nan, B)
    lines = pd.DataFrame({"time": STEPS, "a": A, "b": gappy, "c": C}).to_string(
        index=False, na_rep=""
    )
    assert_holds(load(saved(tmp_path, lines)), STEPS, [A, gappy, C])


def test_what_was_read_is_said(tmp_path):
    found = reading(saved(tmp_path, TABLES["logger"][0].replace(f",{B[2]}\n", ",NAN\n")))
    time, sensors, left_out = found.description
    assert "'TIMESTAMP': 40 snapshots from 2019-12-31 05:00:00" in time and "step 1 h" in time
    assert sensors.startswith("2 sensors (T, RH); missing: 1 value") and "RECORD" in left_out
    assert "--header-row 1" in reading(saved(tmp_path, TABLES["positions"][0])).notes[0]
    assert "no effect" in reading(saved(tmp_path, LONG), date_order="dmy").notes[0]


STAMPS = {
    "time": "%F %T",
    "date|time": "%d.%m.%Y|%R",
    "stamp": "%m/%d/%Y %I:%M %p",
    "year|month|day|hour": "%Y|%m|%d|%H",
    "Year|DOY|HR": "%Y|%j|%H",
    "datetime": "%Y%m%d%H%M",
    "Date|Hour": "%d-%b-%Y|%H",
}


@pytest.mark.slow
@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    stamp=st.sampled_from(list(STAMPS)),
    marks=st.sampled_from([",.", ";,", "\t.", "\t,", "|."]),
    preamble=st.sampled_from(["", "# made by a logger\n", "Mast 3\n\n"]),
    ending=st.sampled_from(["", "\n", "\nend of data\n"]),
    long=st.booleans(),
    counter=st.booleans(),
)
def test_a_random_record_in_a_random_dialect_reads_back(
    tmp_path_factory, seed, stamp, marks, preamble, ending, long, counter
):
    rng = np.random.default_rng(seed)
    count, sensors = rng.integers(30, 80), rng.integers(1 + long, 5)
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(hours=rng.integers(200_000))
    times = pd.date_range(start, periods=count, freq=f"{rng.choice([1, 3, 6])}h")
    values = rng.normal(rng.normal(0, 50), 10, (sensors, count)).round(4)
    values[rng.random(values.shape) < 0.05] = np.nan
    cells = np.char.replace(values.astype(str), ".", marks[1])
    names, stamps = [f"s{number}" for number in range(sensors)], shaped(times, STAMPS[stamp])
    rows = [[stamp, *names], *zip(stamps, *cells, strict=True)]
    if long:
        rows = [[stamp, "sensor", "v"]]
        rows += [
            [t, name, v]
            for t, *row in zip(stamps, *cells, strict=True)
            for name, v in zip(names, row, strict=True)
        ]
    rows = [[str(number or "n")] * counter + [*row] for number, row in enumerate(rows)]
    content = preamble + "\n".join("|".join(row) for row in rows).replace("|", marks[0]) + ending
    assert_holds(load(saved(tmp_path_factory.mktemp("any"), content)), times, values)
