"""Files that are nearly all emptiness are refused before they are parsed, and stray NUL bytes are not."""

import zipfile

import openpyxl
import pytest

from voltfed.errors import InputError
from voltfed.grid.formats.grid_file import read_grid_file
from voltfed.tables.reading import read_table


def workbook_with(rows, folder):
    book = openpyxl.Workbook()
    for row in (["bus", "pv_kw"], ["a", 1], ["b", 2]):
        book.active.append(row)
    book.save(folder / "plain.xlsx")
    with (
        zipfile.ZipFile(folder / "plain.xlsx") as plain,
        zipfile.ZipFile(folder / "book.xlsx", "w") as padded,
    ):
        for name in plain.namelist():
            padded.writestr(name, plain.read(name).replace(b"</sheetData>", rows.encode() + b"</sheetData>"))
    return folder / "book.xlsx"


@pytest.mark.parametrize(
    ("rows", "limit"),
    [
        (lambda: '<row r="30000000"><c r="A30000000"/></row>', "1,048,576 rows"),
        (lambda: "<row/>" * 1_100_000, "1,048,576 rows"),
        (lambda: "".join(f'<row r="{n}"><c r="XFD{n}"/></row>' for n in range(4, 5000)), "50,000,000 cells"),
    ],
    ids=["one far row", "many rows", "far columns"],
)
def test_a_sheet_of_emptiness_is_refused_as_a_table_and_as_a_grid(tmp_path, rows, limit):
    path = workbook_with(rows(), tmp_path)
    with pytest.raises(InputError, match=f"book.xlsx: .*{limit}"):
        read_table(path)
    with pytest.raises(InputError, match=limit):
        read_grid_file(path.read_bytes())


def test_a_stray_formatted_cell_does_no_harm(tmp_path):
    assert len(read_table(workbook_with('<row r="5000"><c r="XFD5000"/></row>', tmp_path)).cells) == 2


@pytest.mark.parametrize("empty", ["\n", ";\r\n"])
def test_text_with_too_many_empty_rows_is_refused(tmp_path, empty):
    (tmp_path / "pv.csv").write_text("bus;pv_kw\na;1\n" + empty * 1_100_000, newline="")
    with pytest.raises(InputError, match=r"pv\.csv: .*1,048,576 rows are empty"):
        read_table(tmp_path / "pv.csv")


def test_nul_bytes_are_dropped_at_the_end_of_a_line_and_named_inside_one(tmp_path):
    (tmp_path / "pv.csv").write_text("bus,pv_kw\na,1\0\nb,25\n\0\0\0")
    assert read_table(tmp_path / "pv.csv").cells.tolist() == [["a", "1"], ["b", "25"]]
    (tmp_path / "pv.csv").write_text("bus,pv_kw\na,1\nb,2\0005\n")
    with pytest.raises(InputError, match=r"pv\.csv: .*line 3 holds a NUL"):
        read_table(tmp_path / "pv.csv")
