import contextlib
import datetime

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tdsl import limits
from tdsl.data.recording import read_recording
from tdsl.data.table import Dialect, read_series
from tdsl.language.diagnostics import ModelError

CLEAN = "time,valve,temp\n0,0,20.5\n1.5,1200,-20.25\n3,1200,1021.125\n"
BODY = CLEAN.partition("\n")[2]
TIMES, TEMPS = [0, 1.5, 3], [20.5, -20.25, 1021.125]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def series(path, column=None, **options):
    return [array.tolist() for array in read_series(path, column, **options)]


SAME_TABLE = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.replace("temp", "Temp (°C)").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1021", "1.021").replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1021", "1\u00a0021"),
    "quoted decimal commas": 'time,temp\n0,"20,5"\n"1,5","-20,25"\n3,"1021,125"\n',
    "blanks": CLEAN.replace(",", "   "),
    "blanks and decimal commas": GERMAN.replace(";", " "),
    "blanks and units": "time (s) valve (%) temp (C)\n" + BODY.replace(",", " "),
    "numpy": "# time valve temp\n" + BODY.replace(",", " "),
    "titles": "Step test\nRate,10\nExported,2024-03-01\n\n" + CLEAN,
    "separator line": "sep=;\n" + GERMAN,
    "units": "time,valve,temp\ns,%,degC\n" + BODY,
    "groups": "Details,,Values\n" + CLEAN,
    "index": ",time,temp\n0,0,20.5\n1,1.5,-20.25\n2,3,1021.125\n",
    "index and an unusual time": "No.,x,temp\n1,0,20.5\n2,1.5,-20.25\n3,3,1021.125\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty cells": CLEAN + "4,1200,\n5,1200,NaN\n6,1200,#N/A\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "comment": CLEAN.replace("\n3,", "\n# valve checked, 1, 2\n3,"),
    "total": CLEAN + "Total,2400,1021.375\n",
    "cut short": CLEAN + "4.5,12",
    "minus sign": CLEAN.replace("-", "−"),
    "newest first": "time,temp\n3,1021.125\n1.5,-20.25\n0,20.5\n",
    "notes on some rows": 'time,temp,note\n0,20.5,"a;\nb"\n1.5,-20.25\n3,1021.125\n',
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_saved_forms_read_alike(saved, form):
    assert series(saved(SAME_TABLE[form]), "temp") == [TIMES, TEMPS]


def test_columns_by_number_and_by_default(saved):
    assert series(saved(BODY), 3) == [TIMES, TEMPS]
    assert series(saved(",0,1,2\n0,0,5,7\n1,0.5,6,8\n"), 4, time=2) == [[0, 0.5], [7, 8]]
    assert series(saved("0,5\n1,6\n2,9\n")) == [[0, 1, 2], [5, 6, 9]]
    assert series(saved(SAME_TABLE["index"])) == [TIMES, TEMPS]


@pytest.mark.parametrize(
    ("name", "page"), [("Нагрев", "cp1251"), ("温度", "gbk"), ("表示", "cp932")]
)
def test_a_name_finds_its_code_page(saved, name, page):
    assert series(saved(CLEAN.replace("temp", name).encode(page)), name) == [TIMES, TEMPS]


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("23:59:59", "00:00:01.5", 2.5),
        ("11:59:59 AM", "12:00:01 PM", 2),
        ("59:59.5", "00:00.5", 1),
        ("25:00:00", "49:00:00", 86_400),
        ("2024-02-28T23:59:59", "2024-03-01 00:00:00", 86_401),
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+0200", 1),
        ("01/02/2024 10:00:00", "01/02/2024 10:00:07", 7),
        ("1/31/2024 23:59", "2/1/2024 0:00", 60),
        ("01.02.2024 23:59:59,5", "02.02.2024 00:00:00,0", 0.5),
        ("31 Jan 2024 23:59:59", "1 Feb 2024 00:00:00", 1),
        ("31.01.2024;23:59:59", "02.02.2024;00:00:00", 86_401),
    ],
)
def test_stamps_become_seconds(saved, first, second, seconds):
    assert series(saved(f"{first};1\n{second};2\n")) == [[0, seconds], [1, 2]]


@pytest.mark.parametrize(
    ("text", "option", "times", "values"),
    [
        ("t;y\n0;1,234\n1;2,500\n", {"decimal": ","}, [0, 1], [1.234, 2.5]),
        ("t;y\n0;1.234\n1;2.500\n", {"decimal": ","}, [0, 1], [1234, 2500]),
        ("t,y\n10:00,1\n10:01,2\n", {"time_format": "h:m"}, [0, 60], [1, 2]),
        ("t,y\n10:00,1\n10:01,2\n", {"time_format": "m:s"}, [0, 1], [1, 2]),
        ("t,y\n01/02/2024,1\n02/02/2024,2\n", {"time_format": "dmy"}, [0, 86_400], [1, 2]),
    ],
)
def test_an_ambiguity_is_refused_and_its_option_settles_it(saved, text, option, times, values):
    with pytest.raises(ModelError, match=next(iter(option))):
        read_series(saved(text), "y")
    assert series(saved(text), "y", **option) == [times, values]


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("", "1:1", "empty"),
        ("time,temp\n", "1:1", "no rows"),
        (CLEAN.replace("-20.25", "hot"), "3:10", "`hot` in `temp` is not a number"),
        (CLEAN.replace("20.5", "about 20"), "2:5", "not a number"),
        (CLEAN.replace("-20.25", "10³"), "3:10", "not a number"),
        (CLEAN.replace("-20.25", "1e999"), "3:10", "not a number"),
        (GERMAN.replace("-20,25", "-20.25"), "3:10", "decimal mark"),
        (CLEAN.replace(".", ","), "2:8", "4 cells, but line 1 names 3"),
        (CLEAN.replace("1.5,1200", "1.5"), "3:11", "2 cells, but most have 3"),
        (CLEAN + "2,0,0\n", "5:1", "goes back"),
        (CLEAN.replace("1.5", ""), "3:1", "no time"),
        (CLEAN.replace("temp", "tmep"), "1:1", "did you mean `tmep`"),
        (CLEAN.replace("valve", "temp"), "1:1", "fits columns 2 and 3"),
        ('time,temp,note\n0,1,"a\n1,2,b\n2,3,c"\n', "2:1", "quotation mark"),
        ("time,temp\n2024-02-29,1\n2024-02-30,2\n", "3:1", "calendar"),
        (b"\xd0\xcf\x11\xe0 old", "1:1", ".xls"),
        (b"PK\x03\x04 broken", "1:1", "damaged"),
    ],
)
def test_faults_are_placed_and_named(saved, text, place, cause):
    path = saved(text)
    with pytest.raises(ModelError) as raised:
        read_series(path, "temp")
    assert str(raised.value).startswith(f"{path}:{place}: error:")
    assert cause in str(raised.value)


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("run")
    for row in (["Step test"], [], ["when", "temp"]):
        sheet.append(row)
    for second, value in enumerate([1.234, 2.345, 7]):
        sheet.append([datetime.datetime(2024, 1, 31, 0, 0, second), value])
    book.save(path)
    assert series(path, "temp") == [[0, 1, 2], [1.234, 2.345, 7]]
    book.copy_worksheet(sheet)["B5"] = "bad"
    book.save(path)
    with pytest.raises(ModelError, match="--sheet"):
        read_series(path, "temp")
    with pytest.raises(ModelError, match=r"t\.xlsx:5:"):
        read_series(path, "temp", sheet="run Copy")


@pytest.mark.parametrize("limit", ["TABLE_BYTES", "TABLE_CELLS", "TABLE_COLUMNS"])
def test_size_limits(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ModelError, match="over"):
        read_series(saved(CLEAN), "temp")


STEP_ROWS = "".join(f"{k},{20 + k * k / 100},{int(k > 2)}\n" for k in range(12))


@pytest.mark.parametrize(
    ("heading", "cause"), [("", "column 3"), ("t,T,Q\n", "Q"), ("Zeit,PV,Output\n", "Output")]
)
def test_the_column_that_switches_is_the_input(saved, heading, cause):
    found = read_recording(saved(heading + STEP_ROWS), None, None, None, Dialect())
    assert (found.input_name, found.u[-1], found.y[-1]) == (cause, 1, 21.21)


def test_names_that_contradict_the_data_are_not_trusted(saved):
    with pytest.raises(ModelError, match="--input and --output"):
        read_recording(saved("t,Input,Output\n" + STEP_ROWS), None, None, None, Dialect())


PIECES = st.sampled_from(
    [
        *',;\t\n\n\r "#%-.:0123\x00é²٣',
        *["1,5", "1.234", "1e308", "-1e308", "time", "NaN", "Total", "10:00", "23:59:59.5"],
        *["2024-01-31", "01/02/24", "0.0.0", " PM", "Z", "Jan", "\n1,2,3", "\n4;5;6", "on"],
    ]
)
SEEDS = [text for text in SAME_TABLE.values() if isinstance(text, str)]
SEEDS += ["", "date,time,temp\n31.01.2024,10:00:00,1\n31.01.2024,10:00:01,2\n", STEP_ROWS]


@st.composite
def damaged_tables(draw):
    text = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(1, 5))):
        start = draw(st.integers(0, len(text)))
        added = "".join(draw(st.lists(PIECES, max_size=4)))
        text = text[:start] + added + text[start + draw(st.integers(0, 8)) :]
    return text.encode()


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=600, database=None)
@given(damaged_tables() | st.binary(max_size=60), st.sampled_from([None, 2, "temp"]))
def test_any_file_gives_a_series_or_a_located_message(tmp_path_factory, content, column):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(content)
    with contextlib.suppress(ModelError):
        read_recording(path, None, None, column, Dialect())
    try:
        times, values = read_series(path, column)
    except ModelError as failure:
        assert str(failure).startswith(f"{path}:")
    else:
        assert len(times) == len(values) > 0
        assert (times[1:] >= times[:-1]).all()
