import numpy as np
import openpyxl
import pandas as pd
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import designkit as dk
from designkit.io.tables.reading import load_table

CLEAN = "name,x [mm],y [mm],kind\nA,1200.5,-3,Pd\nB,0.25,4000,NA\nC,17,2.125,None\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "decimal commas": SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "thousands points": SEMICOLONS.replace("1200", "1.200").replace("4000", "4.000"),
    "thousands spaces": SEMICOLONS.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("4000", '"4,000"'),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Nodes, second survey\n\n" + CLEAN,
    "padded title": "Nodes;;;\n;;;\n" + SEMICOLONS,
    "export details": "Exported,2024-03-01\nRows,3\n" + CLEAN,
    "comment": "# a, b; c, d, e\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "capitals and spaces": CLEAN.replace("name,x [mm],y [mm],kind", " NAME , X [MM],Y(mm) ,Kind"),
    "padded quotes": CLEAN.replace(",Pd", ', "Pd" '),
    "row of units": CLEAN.replace(" [mm]", "").replace("kind\n", "kind\n,mm,[mm],\n"),
    "units in cells": "name,x,y,kind\nA,1200.5mm,-3 mm,Pd\nB,0.25 mm,4 m,NA\nC,17 mm,2.125 mm,None",
    "typographic minus": CLEAN.replace("-3", "−3"),
}


@pytest.mark.parametrize("expect", [(), ("x", "y")])
@pytest.mark.parametrize("form", SAME)
@pytest.mark.filterwarnings("error")
def test_files_as_people_save_them_read_like_the_clean_one(write, form, expect):
    table = load_table(write(SAME[form]), expect=expect)
    assert table.numbers("x", unit="m") == pytest.approx([1.2005, 0.00025, 0.017])
    assert table.numbers("y").tolist() == [-3, 4000, 2.125]
    assert table.labels("name") == ["A", "B", "C"]
    assert table.labels("kind") == ["Pd", "NA", "None"]


@pytest.mark.parametrize(
    ("page", "word"),
    [
        ("cp1252", "Größe"),
        ("cp1252", "¿Qué año?"),
        ("cp1250", "Łódź"),
        ("cp1251", "Температура"),
        ("cp1251", "Мене Терону"),
        ("cp932", "温度センサー"),
        ("gbk", "温度"),
    ],
)
def test_a_code_page_is_recognised_and_the_choice_is_shown(write, page, word):
    with pytest.warns(UserWarning, match=page):
        assert load_table(write(f"kind,x\n{word},1\n".encode(page))).labels("kind") == [word]


@pytest.mark.filterwarnings("error")
def test_unit_signs_in_a_code_page_need_no_warning(write):
    table = load_table(write("T [°C],s [N/mm²],d [µm],r [kg/m³]\n1,2,3,4\n".encode("cp1252")))
    assert [table.unit(name) for name in table.names] == ["°C", "N/mm²", "µm", "kg/m³"]


@pytest.mark.parametrize(
    "content",
    [
        "1,2.5\n3,4\n5,6\n",
        "1;2,5\n3;4\n5;6\n",
        "  1   2.5\n  3   4\n  5   6\n",
        "2024\nx,y\n1,2.5\n3,4\n5,6\n",
        "Survey\n1,2.5\n3,4\n5,6\n",
        "# x y\n1 2.5\n3 4\n5 6\n",
        "# x,y\n1,2.5\n3,4\n5,6\n",
        "P,1,2.5\nQ,3,4\nR,5,6\n",
        '"","x","y"\n"1",1,2.5\n"2",3,4\n"3",5,6\n',
        ",0,1\n0,1,2.5\n1,3,4\n2,5,6\n",
        "ID,x,y\n7,1,2.5\n8,3,4\n9,5,6\n",
        "site,x,y\n1a,1,2.5\n2a,3,4\n17,5,6\n",
        "x,y,site\n1,2.5,NA\n3,4,Bern\n5,6,Chur\n",
        "day,x,y\n2024-01-01,1,2.5\n2024-01-02,3,4\n2024-01-03,5,6\n",
    ],
)
def test_points_need_no_header_and_may_have_labels(write, content):
    assert load_table(write(content)).matrix()[0].tolist() == [[1, 2.5], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n\n3,\n", "row 4, column 'y': the value is missing"),
        ("x,y\n1,\n3,\n", "column 'y': the column is empty"),
        ("x,y\n1,NA\n3,4\n", "row 2, column 'y': the value is missing"),
        ("1,,3\n4,5,6\n7,8,9\n", "row 1, column 2: the value is missing"),
        ("1,oops,3\n4,5,6\n7,8,9\n", "row 1, column 2: 'oops' is not a number"),
        ("oops,2\n4,5\n7,8\n", "row 1, column 1: 'oops' is not a number"),
        ("x,y\nn/a,n/a\n1,2\n3,4\n", "row 2, column 'x': the value is missing"),
        ("name,x\nA,oops\nB,2\nC,3\n", "row 2, column 'x': 'oops' is not a number"),
        ("x,y\n1,2\nx,y\n3,4\n5,6\n", "row 3, column 'x'"),
        ("x,y\n1,1_0\n3,4\n", "'1_0' is not a number"),
        ("x,y\n1,1e999\n3,4\n", "too large"),
        ("x,y\n$1,2\n$3,4\n", "row 2, column 'x'"),
        ('x,y\n"1,234",2\n3,4\n', "row 2, column 'x': '1,234' could mean 1234 or 1.234"),
        ("x;y\n1.234;2\n3;4\n", "could mean 1.234 or 1234"),
        ("x;y\n1,5;2\n3.5;4\n", "row 3, column 'x': '3.5' does not fit the decimal mark"),
        ("x\n1,5\n2,5\n", "could be one number or two"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "row 2, column 3: '2' has no name above it"),
        ("x,y\n1,2\n3,4\n5,6,7\n", "row 4, column 3"),
        ('x,y\n1,"2\n3,4\n', "row 2: a quotation mark is unmatched"),
        ("x,x\n1,2\n", "two columns are named 'x'"),
        ("x,y\n1 mm,2\n3,4\n", "row 3, column 'x': '3' has no unit"),
        ("n,x\nA,1\nB,2\nTotal,3\n", "row 4: the row 'Total'"),
        ("x,y\n", "no rows"),
        (" \n,,\n", "empty"),
        ("k,x\né,1\n".encode() + b"\xe9,2\n", "line 3: the text is not UTF-8"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old xls"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
    ],
)
def test_nothing_is_guessed_or_dropped(write, content, message):
    with pytest.raises(dk.InputError, match=r"table.csv") as error:
        load_table(write(content)).matrix()
    assert message in str(error.value)


def test_options_settle_what_is_ambiguous(write):
    def first(content, **options):
        return dk.read_table(write(content), **options).iloc[0].tolist()

    assert first('x\n"1,234"\n', decimal=".") == [1234]
    assert first('x\n"1,234"\n', decimal=",") == [1.234]
    assert first("x\n1,5\n", delimiter=";") == [1.5]
    assert first("2020,2021\n1,2\n", header_row=1) == [1, 2]
    assert first("a,b\nc,d\n", header_row=0) == ["a", "b"]
    assert first("k\n온도\n".encode("cp949"), encoding="cp949") == ["온도"]


@pytest.mark.parametrize("above", ["place,place", "Survey, March"])
def test_a_skipped_row_that_looks_like_a_header_is_mentioned(write, above):
    with pytest.warns(UserWarning, match="names were taken from row 2"):
        assert load_table(write(f"{above}\nx,y\n1,2\n3,4\n")).names == ("x", "y")


@pytest.mark.filterwarnings("ignore:.*names were taken")
def test_a_single_column_is_found_below_a_title_by_its_name(write):
    assert load_table(write("Doses\ndose\n1\n2\n"), expect=["dose"]).numbers("dose").tolist() == [
        1,
        2,
    ]


def test_a_level_named_like_a_column_does_not_move_the_header(write):
    table = load_table(write("from,to\nb,c\na,c\na,b\n"), expect=("a", "b", "from", "to"))
    assert table.names == ("from", "to")
    assert len(table) == 3


def test_a_frame_keeps_codes_levels_and_units(write):
    frame = dk.read_table(
        write("lot,n,x [mm],kind,time,y\n007,1,1.5,NA,24 h,\n010,2,,None,48 h,\n")
    )
    assert list(frame) == ["lot", "n", "x [mm]", "kind", "time", "y"]
    assert frame.iloc[0, :5].tolist() == ["007", 1, 1.5, "NA", "24 h"]
    assert frame["n"].dtype == np.int64
    assert frame.iloc[1].isna().tolist() == [False, False, True, False, False, True]


def test_columns_are_found_and_checked(write):
    table = load_table(write("D,d,Flow_Rate,kind,x [kg]\n1,2.5,3,pd,1\n1,2,3,1.0,1\n"))
    assert (table.find("d"), table.find("flow rate"), table.find("z")) == ("d", "Flow_Rate", None)
    assert table.levels("kind", ["Pd", 1]) == ["Pd", 1]
    for call, message in [
        (lambda: table.levels("kind", ["Pdd", "Pt"]), "row 2, column 'kind'.*Did you mean 'Pdd'"),
        (lambda: table.integers("d"), "row 2, column 'd': expected a whole number"),
        (lambda: table.numbers("x", unit="m"), "column 'x': 'kg' is a unit of mass"),
        (lambda: table.require("flow rat"), "If 'Flow_Rate' is meant"),
    ]:
        with pytest.raises(dk.InputError, match=message):
            call()


def test_a_workbook_is_searched_for_its_table(workbook):
    rows = [["Survey"], [], [None, "x [m]", "kind"], [None, 1.234, "NA"], [], [None, "2,5", 7]]
    table = load_table(workbook(Notes=[["Read me"], ["first"]], Data=rows), expect=["x"])
    assert table.numbers("x").tolist() == [1.234, 2.5]
    assert table.labels("kind") == ["NA", "7"]
    assert "sheet 'Data', row 6" in str(table.error(1, None, ""))


def test_two_sheets_with_tables_need_a_choice(workbook):
    path = workbook(Old=[["x"], [1], [2]], New=[["x"], [3], [4]])
    with pytest.raises(dk.InputError, match=r"several sheets .*'Old', 'New'"):
        load_table(path)
    with pytest.raises(dk.InputError, match="Did you mean 'New'"):
        load_table(path, sheet="Neww")
    assert dk.read_table(path, sheet="new").equals(dk.read_table(path, sheet=2))
    assert dk.read_table(path, sheet=2)["x"].tolist() == [3, 4]


def test_a_row_of_formulas_without_values_is_not_dropped(workbook):
    with pytest.raises(dk.InputError, match="row 3, column 'x': this formula has no stored value"):
        load_table(workbook(Data=[["x"], [1], ["=A2+1"], [3], [4]])).numbers("x")


def test_tables_in_memory_read_like_files():
    units = pint.UnitRegistry()
    frame = pd.DataFrame({" X [mm]": [1000, 2000], "kind": ["NA", None]}, index=["p", "q"])
    before = frame.copy()
    records = [{"x": "1 m"}, {"x": 200 * units.cm}]
    for source in (frame, {"x": [100, 200] * units.cm}, records):
        assert load_table(source).numbers("x", unit="m").tolist() == [1, 2]
    with pytest.raises(dk.InputError, match="runs, row 'q', column 'kind'"):
        load_table(frame, name="runs").labels("kind")
    assert not load_table(np.eye(2)).has_header
    assert frame.equals(before)


def test_a_missing_file_suggests_its_neighbour(write):
    with pytest.raises(dk.InputError, match=r"no such file. Did you mean 'table.csv'"):
        dk.read_table(write(CLEAN).with_name("tabel.csv"))


@settings(max_examples=150)
@given(
    values=st.integers(2, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.integers(-(10**6), 10**6), min_size=width, max_size=width),
            min_size=2,
            max_size=8,
        )
    ),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    title=st.sampled_from(["", "Survey\n", "Survey; part 2, final\n\n", "Run 7\nBy: me\n\n"]),
    named=st.booleans(),
    labelled=st.booleans(),
    trailing=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
@pytest.mark.filterwarnings("ignore:.*names were taken")
def test_quirks_in_any_combination_give_the_same_numbers(
    tmp_path_factory, values, marks, title, named, labelled, trailing, encoding
):
    expected = np.array(values) / 100
    rows = [[f"{value:.2f}".replace(".", marks[1]) for value in row] for row in expected]
    rows = [[f"P{number}"] * labelled + row for number, row in enumerate(rows)]
    rows = [
        ["site"] * labelled + [f"c{column} [mm]" for column in range(len(values[0]))]
    ] * named + rows
    text = title + "".join(marks[0].join(row + [""] * trailing) + "\r\n" for row in rows)
    path = tmp_path_factory.getbasetemp() / "quirks.csv"
    path.write_bytes(text.encode(encoding))
    assert np.array_equal(load_table(path).matrix()[0], expected)
