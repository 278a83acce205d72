"""Text, delimiters, headers, numbers and timestamps."""

import csv
import io
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from profiles.inputs import write

from voltfed.errors import InputError
from voltfed.tables.reading import read_numbers, read_table
from voltfed.tables.text import MAX_FILE_BYTES, decode, read_text
from voltfed.tables.timestamps import parse_timestamps

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, newline):
    text = 'name = "Süd €"\nseed = 1\n'
    assert read_text(write(tmp_path, text.replace("\n", newline).encode(encoding))) == text


@given(st.text("a=1 \n\tüß€Б拦🔌"))
def test_any_text_survives_a_marked_encoding(text):
    assert {decode(text.encode(name), "")[0] for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32")} == {text}


def test_unreadable_files(tmp_path):
    with (huge := tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    image = write(tmp_path, b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    for path, cause in {
        tmp_path / "x": "no such file",
        tmp_path: "folder",
        huge: "256 MB",
        image: "not text",
    }.items():
        with pytest.raises(InputError, match=f"{path.name}: .*{cause}"):
            read_text(path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5\n2\n", [1.5, 2]),
        (" 0.036 \r\n\r\n 0.5 \r\n", [0.036, 0.5]),
        ("0,5\n0,25\n1\n", [0.5, 0.25, 1]),
        ("delay\n1,5\n2,5\n", [1.5, 2.5]),
        ("Ping, from the lab\n\ndelay\n1\n2\n", [1, 2]),
        ('delay\n"1,234.5"\n"2,000"\n', [1234.5, 2000]),
        ("delay\n1.234,5\n2.000\n", [1234.5, 2000]),
        ("delay\n1\u202f234,5\n\u22122e-1\n", [1234.5, -0.2]),
    ],
)
def test_one_column(tmp_path, text, expected):
    assert read_numbers(write(tmp_path, text), None).tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        "n,delay\n1,1.5\n2,2.25\n",
        "N ; Delay [ms] \n1 ; 1,5\n2 ; 2,25\n",
        "n\tdelay\n1\t1,5\n2\t2,25\n",
        "n|delay\n1|1.5\n2|2.25\n",
        "n  delay\n 1  1.5\n 2  2.25\n",
        "sep=;\nn;delay\n1;1,5\n2;2,25\n",
        '"n", "delay"\n"1", "1,5"\n"2", "2,25"\n',
        "Lab; run 3;;\nVersion;2;\n;;\nn;delay;\n1;1,5;\n;;\n2;2,25;\n",
        "2024-01-02\nn,delay\n1,1.5\n2,2.25\n",
        '# the 5" probe\n# n;delay\n1;1.5\n# restarted\n2;2.25\n',
        "n,delay\n-,ms\n1,1.5\n2,2.25\n",
        ",n,delay\n,1,1.5\n,2,2.25",
    ],
)
def test_dialects(tmp_path, text):
    assert read_numbers(write(tmp_path, text), "delay").tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("n,delay\n", "no rows of numbers"),
        ("n,dely\n1,2\n", "Did you mean 'dely'"),
        ("delay,delay\n1,2\n", "mean the same"),
        ("n,delay\n1,2\n\n2,slow\n", "line 4, 'delay': 'slow' is not a number"),
        ("delay\n#DIV/0!\n1\n", "line 2.*is not a number"),
        ("delay\nabout 1.5\n1\n", "line 2.*is not a number"),
        ("n,delay\n1,inf\n", "'inf' is not a number"),
        ("n,delay\n1,1_0\n", "'1_0' is not a number"),
        ("n,delay\n1,2\n2,\n", "line 3, 'delay': the value is missing"),
        ("n,delay\n1,2,5\n2,3,5\n", "line 2: 3 cells"),
        ("n;delay\n1;1.234\n2;950\n", "'1.234' could be 1.234 or 1234"),
        ('n,delay\n1,"1,234"\n', "'1,234' could be 1234 or 1.234"),
        ("n;delay\n1;0,5\n2;0,7\n3;0.5\n", "line 4.*with ',' as the decimal mark"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (b"PAR1\x15 cut short", "not a readable Parquet"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
    ],
)
def test_refusals_name_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_numbers(write(tmp_path, text), "delay")


def test_too_many_cells(tmp_path, monkeypatch):
    monkeypatch.setattr("voltfed.tables.table.MAX_CELLS", 3)
    with pytest.raises(InputError, match="limit of 3 cells"):
        read_table(write(tmp_path, "a,b\n1,2\n3,4\n"))


@given(
    values=st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=8),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "Export\n\n", "# a, b; c\n", "Site 3; west, roof\n"]),
    encoding=st.sampled_from(ENCODINGS),
)
def test_a_written_table_reads_back(tmp_path, values, dialect, quoting, title, encoding):
    values = [*values, 0.5]
    text = io.StringIO()
    rows = [(f"bus {i}", repr(value).replace(".", dialect[1])) for i, value in enumerate(values)]
    csv.writer(text, delimiter=dialect[0], quoting=quoting).writerows([("bus", "value"), *rows])
    assert (
        read_numbers(write(tmp_path, (title + text.getvalue()).encode(encoding)), "value").tolist() == values
    )


@settings(max_examples=150)
@given(st.binary(max_size=30) | st.text(',;\t\n\n"#-.:e 0123x', max_size=30))
def test_any_content_gives_a_whole_table_or_an_input_error(tmp_path, content):
    with suppress(InputError):
        table = read_table(write(tmp_path, content))
        assert table.cells.shape == (len(table.lines), len(table.header))
        assert table.cells.size


def parse(*cells, order=None):
    return parse_timestamps(cells, order, date(2016, 6, 21), lambda row: f"row {row}")


@given(
    moment=st.datetimes(datetime(2000, 1, 1), datetime(2068, 1, 1)).map(lambda m: m.replace(microsecond=0)),
    day=st.sampled_from(
        [
            *[
                (form, None)
                for form in ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d-%b-%y", "%a, %B %d, %Y")
            ],
            *[("%d/%m/%Y", "dmy"), ("%m/%d/%y", "mdy"), ("%y-%m-%d", "ymd")],
        ]
    ),
    clock=st.sampled_from([" %H:%M:%S", "T%H%M%S", " %I:%M:%S %p", "  %H:%M:%S,000"]),
    offset_min=st.sampled_from([None, 0, 120, -210]),
)
@settings(max_examples=150)
def test_a_written_timestamp_reads_back(moment, day, clock, offset_min):
    if offset_min is not None:
        moment = moment.replace(tzinfo=timezone(timedelta(minutes=offset_min)))
    assert parse(moment.strftime(day[0] + clock + "%z"), order=day[1])[0].isoformat() == moment.isoformat()


def test_any_date_of_a_column_settles_the_order():
    assert parse("01/02/2016 10:00", "13/02/2016 10:00")[0].month == 2
    assert parse("01/02/2016 10:00", "01/13/2016 10:00")[0].month == 1


def test_midnight_and_intervals():
    next_day = datetime(2016, 6, 22)
    assert parse("23:59", "00:00")[1] == parse("21.06.2016 24:00")[0] == next_day
    assert (
        parse("2016-06-22T00:00/2016-06-22T00:01")
        == parse("22.06.2016 00:00 - 22.06.2016 00:15")
        == [next_day]
    )


@pytest.mark.parametrize("cell", ["2016-02-30 10:00", "2016-06-21 25:00", "10:00", "Total", ""])
def test_a_bad_timestamp_is_named(cell):
    with pytest.raises(InputError, match=f"row 1: {cell!r} is not a time"):
        parse("2016-06-21 10:00", cell)
