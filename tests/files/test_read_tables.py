import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import reading

from enkf_dmd import DataError
from enkf_dmd.files.readers import ReadOptions, read

DATES = pd.date_range("1999-12-20", periods=30, freq="3D")
VALUES = np.random.default_rng(0).normal(20, 30, (30, 2)).round(2)
VALUES[4, 1] = np.nan


def text(delimiter=",", decimal=".", blank="", date="%Y-%m-%d", header=True, order=1):
    rows = [
        [day.strftime(date), *(f"{v:.2f}".replace(".", decimal) if v == v else blank for v in row)]
        for day, row in zip(DATES, VALUES, strict=True)
    ]
    rows = [["date", "température", "wind"]] * header + rows[::order]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def parse(folder, content, **options):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return reading(path, **options).records[0].data.sort_index()


@given(
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    blank=st.sampled_from(["", "NA", "NaN", "#N/A"]),
    date=st.sampled_from(
        ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", "%Y-%m-%dT%H:%M"]
    ),
    header=st.booleans(),
    order=st.sampled_from([1, -1]),
    title=st.sampled_from(["", "Station 7\n\n"]),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_every_dress_reads_like_the_clean_file(
    tmp_path_factory, marks, encoding, blank, date, header, order, title, newline
):
    content = (title + text(*marks, blank, date, header, order) + "\n").replace("\n", newline)
    frame = parse(tmp_path_factory.mktemp("csv"), content.encode(encoding))
    np.testing.assert_array_equal(frame.values, VALUES)
    assert list(frame.index) == list(DATES)
    assert not header or list(frame.columns) == ["température", "wind"]


def test_day_or_month_first_is_asked_and_then_obeyed(tmp_path):
    content = "date,x\n" + "".join(f"01/{n:02d}/2020,{n * n}\n" for n in range(1, 12))
    with pytest.raises(DataError, match="ambiguous.*--date-order dmy"):
        parse(tmp_path, content)
    assert parse(tmp_path, content, date_order="dmy").index[1] == pd.Timestamp("2020-02-01")
    assert parse(tmp_path, content, date_order="mdy").index[1] == pd.Timestamp("2020-01-02")


def test_years_stay_numbers_and_a_text_column_is_left_out(tmp_path):
    frame = parse(tmp_path, "year,site,x\n1990,a,1.5\n1991,b,2.5\n1993,c,0.5\n")
    assert frame.to_dict() == {"x": {1990: 1.5, 1991: 2.5, 1993: 0.5}}


def test_rows_under_the_header_are_left_out_and_told_of_if_they_hold_numbers(tmp_path):
    assert parse(tmp_path, "t,x\n-,-\n0,1.5\n1,2.5\n2,0.5\n").shape == (3, 1)
    (tmp_path / "a.csv").write_text("t,x\n#REF!,7.5\n0,1.5\n1,2.5\n2,0.5\n")
    reading = read([tmp_path / "a.csv"], ReadOptions())
    assert reading.records[0].data.shape == (3, 1) and "line 2" in reading.notes[0]


def test_a_code_for_missing_values_is_asked_about(tmp_path):
    content = "t,x\n0,1.5\n1,-999\n2,2.5\n3,2.0\n"
    with pytest.raises(DataError, match="--missing=-999"):
        parse(tmp_path, content)
    assert parse(tmp_path, content, missing="-999")["x"].isna().tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("t,x\n", "no rows of numbers"),
        ("t,x\n0,1\n1,inf\n2,3\n", "line 3.*infinite"),
        ("t,x\n0,1\n1,2\n2,oops\n3,4\n4,5\n", "line 4.*not a number"),
        ("t,x,y\n0,1,2\n1,2,3\n2,3,4\n3,4", "truncated"),
        ("date,x\n2020-02-28,1\n2020-02-30,2\n", "line 3.*not a valid date"),
        (b"PK\x03\x04abc", "spreadsheet"),
    ],
)
def test_a_bad_table_names_its_cause(tmp_path, content, cause):
    with pytest.raises(DataError, match=cause):
        parse(tmp_path, content)
