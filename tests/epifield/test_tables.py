import random
import zipfile

import numpy as np
import openpyxl
import pytest

from epifield._errors import InputError
from epifield._tables import read_matrix, read_table

CLEAN = "name,lat,population\nSégou,13.44,153000\nGao,-16.25,1250500\n"


@pytest.fixture
def save(tmp_path):
    def write(content, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


def assert_towns(table):
    assert table.texts("name") == ["Ségou", "Gao"]
    assert table.numbers(table.find("latitude", "lat")).tolist() == [13.44, -16.25]
    assert table.numbers("population").tolist() == [153000, 1250500]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n\n,,,,\n"),
        "Towns of Mali\n\n" + CLEAN + "\nSource: a census\n",
        "Towns, Mali, 2020\n" + CLEAN,
        "Towns,,\n# a comment\n" + CLEAN,
        "sep=;\nname;lat;population\nSégou;13,44;153.000\nGao;-16,25;1.250.500\n",
        " NAME ;Latitude;Population\nSégou;13,44;153\u00a0000\nGao;-16,25;1 250 500",
        'name,lat,population\nSégou,13.44,"153,000"\nGao,-16.25,"12,50,500"\n',
        'name,lat,population\nSégou,"13,44",153.000\nGao,"-16,25","1,2505E+06"\n',
        ",name,lat,population\n0,Ségou,13.44,153'000\n1,Gao,-16.25,1250500\n",
        ",,name,lat,population\n,,Ségou,13.44,153000\n,,Gao,-16.25,1250500\n",
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(save, text, encoding):
    assert_towns(read_table(save(text, encoding)))


def test_a_workbook_skips_its_cover_and_finds_a_sheet_by_name(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    page = book.create_sheet("Villes")
    for row in [["Towns"], [], ["Name", "Lat", "Population"], ["Ségou", 13.44, 153000]]:
        page.append(row)
    page.append(["Gao", "-16,25", 1250500])
    book.save(path := tmp_path / "towns.xlsx")
    assert_towns(read_table(path))
    assert read_table(path, "villes").where(1).endswith("sheet 'Villes', line 5")
    with pytest.raises(InputError, match="no sheet 'towns'"):
        read_table(path, "towns")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\nx;1.234\n", r"line 2, column 'b'.*could be 1.234 or 1234.*Write 1.2340 or 1234"),
        ('a,b\nx,"1,234"\n', "could be 1.234 or 1234"),
        ("a;b\nx;1,5\ny;2.5\nz;1,234\n", "line 4.*could be"),
        ("a,b\nx,1,5\ny,2,5\n", "line 2: 3 cells, but the header on line 1 has 2"),
        ("a,b\nx,1\n\ny,\n", "line 4, column 'b': the cell is empty"),
        ("a,b\nx,1\ny,inf\n", "'inf' is not a number"),
        ("a,b\nx,1e999\n", "too large"),
        ('a,b\n"x,1\ny,2\n', "line 2: a quote"),
        ("a,b,b\nx,1,2\n", "two columns are named 'b'"),
        ("a,c\nx,1\n", "no column 'b'"),
        ("1,2\n3,4\n", "expected the names of columns"),
        ("a,b\n", "no rows"),
        ("\n\n", "holds no table"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (b"PK\x03\x04 and no more", "damaged"),
        pytest.param("a," * 4000 + "b\n", "3,200 columns", id="wide"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(save, text, message):
    with pytest.raises(InputError, match=message):
        read_table(save(text)).numbers("b")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a,b\nx,1.234\n", 1.234),
        ("a;b\n0,5;1.234\n", 1234),
        ("a;b\n0,5;1,234\n", 1.234),
        ("a;b\nx;0,234\n", 0.234),
        ("a;b\nx;1,234E-02\n", 0.01234),
        ("a;b\nx;−12,5 %\n", -0.125),
        ("a b\n1 2.5\n", 2.5),
    ],
)
def test_the_file_settles_the_decimal_mark(save, text, value):
    assert read_table(save(text)).numbers("b").tolist() == [value]


def test_empty_cells_are_nan_only_on_request(save):
    values = read_table(save("a,b\nx,NA\ny,\nz,2\n")).numbers("b", allow_empty=True)
    np.testing.assert_array_equal(values, [np.nan, np.nan, 2])


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, True, 1) as book:
        book.writestr("xl/sharedStrings.xml", bytes(101_000_000))
    with pytest.raises(InputError, match="unpacks to 101 MB"):
        read_table(path)


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        ("1.5,2\n3,4\n", None, None),
        ("1.5 2\n3 4\n", None, None),
        ("Contacts\n\n1,5;2\n3;4\n", None, None),
        ("0-14,15+\n1.5,2\n3,4\n", None, ["0-14", "15+"]),
        ("0,15\n1.5,2\n3,4\n", None, ["0", "15"]),
        ("0-14,1.5,2\n15+,3,4\n", ["0-14", "15+"], None),
        (",0-14,15+\n0-14,1.5,2\n15+,3,4\n", ["0-14", "15+"], ["0-14", "15+"]),
        ("Contacts\nage,0,15\n0,1.5,2\n15,3,4\n", ["0", "15"], ["0", "15"]),
        ('"V1","V2"\n"1",1.5,2\n"2",3,4\n', ["1", "2"], ["V1", "V2"]),
    ],
)
def test_a_matrix_reads_with_or_without_labels(save, text, rows, columns):
    matrix = read_matrix(save(text))
    assert matrix.values.tolist() == [[1.5, 2], [3, 4]]
    assert (matrix.row_labels, matrix.column_labels) == (rows, columns)


@pytest.mark.parametrize("text", ["1,2,3\n4,5,6\n", "1,2,3,4\n5,6,7,8\n", "1,2,3\n4,5\n6,7,8\n"])
def test_a_matrix_that_is_not_square_is_refused(save, text):
    with pytest.raises(InputError, match=r"square|missing row|other rows have 3"):
        read_matrix(save(text))


def test_a_row_of_totals_is_not_taken_for_a_group(save):
    with pytest.raises(InputError, match="no totals or remarks, but has 3 rows of 2 values"):
        read_matrix(save("age,0-14,15+\n0-14,1,2\n15+,3,4\nTotal,4,6\n"))


def test_a_bad_first_cell_does_not_turn_values_into_labels(save):
    with pytest.raises(InputError, match="line 1, column 1: 'NaN' is not a number"):
        read_matrix(save("NaN,2.5,1\n4,5,6\n7,8,9\n"))


def test_damaged_files_give_finite_numbers_or_a_message(save, tmp_path):
    generator = random.Random(1)
    book = openpyxl.Workbook()
    for row in [["a", "b"], [1, 2], [3, 4]]:
        book.active.append(row)
    book.save(tmp_path / "seed.xlsx")
    seeds = [CLEAN.encode(), b"a;b\n1,5;2\n3;4\n", CLEAN.encode("utf-16"), b"1,2\n3,4\n"] * 3
    seeds.append((tmp_path / "seed.xlsx").read_bytes())
    pieces = [bytes([byte]) for byte in b"\"',;\t\n\r .-e#%019\0\xff\xe9"] + [b"", b"sep=\n"]
    outcomes = set()
    for _ in range(1500):
        content = bytearray(generator.choice(seeds))
        for _ in range(generator.randint(1, 6)):
            start = generator.randrange(len(content) + 1)
            content[start : start + generator.randint(0, 3)] = generator.choice(pieces)
        path = save(bytes(content))
        for read in (
            lambda path: (table := read_table(path)).numbers(table.columns[-1]),
            lambda path: read_matrix(path).values,
        ):
            try:
                assert np.isfinite(read(path)).all()
                outcomes.add("read")
            except InputError as error:
                assert str(error).startswith(str(path))
                outcomes.add("refused")
    assert outcomes == {"read", "refused"}
