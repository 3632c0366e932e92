"""Tables as Excel, R, Minitab and older systems write them."""

import math

import numpy as np
import openpyxl
import pytest

import designkit as dk
import regression as rg
from designkit.io.tables.reading import load_table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_text(text, encoding)
        return tmp_path / "t.csv"

    return write


@pytest.fixture
def formatted(tmp_path):
    def formatted(header, values, number_format):
        book = openpyxl.Workbook()
        book.active.append([header])
        for row, value in enumerate(values, 2):
            book.active.cell(row, 1, value).number_format = number_format
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return formatted


@pytest.mark.parametrize(
    ("header", "unit", "scale"),
    [
        ("y [%]", "%", 1),
        ("y", None, 1),
        ("y", "%", 1),
        ("y [wt%]", "wt%", 1),
        ("y", "wt%", 1),
        ("y [-]", None, 0.01),
        ("y [%]", "ppm", 1e4),
    ],
)
@pytest.mark.parametrize("number_format", ["0%", '0.0%;[Red]-0.0%;"-"', '[<2]0.0 %" dry";0'])
def test_percent_cells_read_like_the_exported_csv(
    write, formatted, header, unit, scale, number_format
):
    book = formatted(header, [0, 0.07, -0.01234, 1], number_format)
    for path in (book, write(f"{header}\n0%\n7%\n-1.234%\n100%\n")):
        found = load_table(path).numbers("y", unit=unit)
        assert found == pytest.approx(scale * np.array([0, 7, -1.234, 100]), rel=1e-14)


@pytest.mark.parametrize("number_format", ['0.0"%"', r"0.0\%", "0.0_%", "[<1]0%;0"])
def test_a_percent_sign_that_is_only_shown_scales_nothing(formatted, number_format):
    assert dk.read_table(formatted("y", [61.5, 7], number_format))["y"].tolist() == [61.5, 7]


@pytest.mark.parametrize(
    ("factor", "expected"),
    [((0, 1), [0.25, 0.4]), ((10, 50), [25, 40]), (rg.Continuous(10, 50, unit="%"), [25, 40])],
)
def test_a_percent_setting_suits_its_factor(formatted, factor, expected):
    sheet = rg.Experiment({"x": factor}, "linear").read_sheet(formatted("x", [0.25, 0.4], "0%"))
    assert sheet["x"].tolist() == expected


@pytest.mark.parametrize(
    ("header", "unit", "factor"),
    [
        ("VOL [ML]", "mL", 1),
        ("Vol (Ml)", "L", 1e-3),
        ("VOL [ΜL]", "mL", 1e-3),
        ("Dose (Mg)", "g", 1e-3),
        ("DOSE [MG/ML]", "g/L", 1),
        ("Dose (Mg/Kg)", "mg/kg", 1),
        ("Salt [Mmol/L]", "mol/L", 1e-3),
        ("SALT [MM]", "mol/L", 1e-3),
        ("Span [Mm]", "m", 1e-3),
        ("Lag (Ms)", "s", 1e-3),
        ("TIME (MIN)", "s", 60),
        ("FIELD [MT]", "mT", 1),
        ("FX [KN]", "N", 1e3),
        ("FX [MN]", "N", 1e6),
        ("FX [MN]", "mN", 1),
        ("force [MN]", "mN", 1e9),
        ("YIELD [MPA]", "Pa", 1e6),
        ("YIELD [N/MM2]", "MPa", 1),
        ("VISCOSITY [MPA S]", "cP", 1),
        ("Yield [MPa]", "mPa", 1e9),
        ("Power [MW]", "W", 1e6),
        ("Density [Mg/m³]", "kg/m^3", 1e3),
        ("Mass [Mg]", "tonne", 1),
        ("Mass [megagram]", "kg", 1e3),
        ("flow [ML/d]", "m^3/d", 1e3),
        ("TEMP [°C]", "degC", 1),
        ("speed [1/min]", "rpm", 1),
        ("SPEED [HZ]", "rpm", 60),
        ("speed [rpm]", "1/s", 1 / 60),
        ("speed [rps]", "Hz", 1),
        ("speed [rev/min]", "kHz", 1 / 60_000),
        ("ramp [rpm/s]", "Hz/s", 1 / 60),
        ("feed [mm/rev]", "mm", 1),
        ("speed [rpm]", "rad/s", math.pi / 30),
        ("speed [Hz]", "rad/s", 2 * math.pi),
        ("speed [rad/s]", "1/min", 30 / math.pi),
        ("angle [rev]", "deg", 360),
        ("power [N m rpm]", "W", math.pi / 30),
    ],
)
def test_a_header_has_the_unit_that_its_writer_meant(header, unit, factor):
    table = load_table({header: [1, 20]})
    assert table.numbers(table.names[0], unit=unit) == pytest.approx([factor, 20 * factor], 1e-12)


@pytest.mark.parametrize(
    ("header", "unit"),
    [("Mass [Mg]", "kg"), ("VOL [ML]", "m^3"), ("ETA [MPA S]", "Pa s"), ("w [1/s]", "rad/s")],
)
def test_a_unit_with_two_meanings_is_refused(header, unit):
    table = load_table({header: [1, 20]})
    with pytest.raises(dk.InputError, match=r"could mean|revolutions or radians"):
        table.numbers(table.names[0], unit=unit)


def test_units_beside_the_numbers_are_recased_too_and_turns_convert_exactly():
    table = load_table({"VOL [ML]": ["1 mL", "2 ML", "3"], "n": ["20 Hz", "900 rpm", "7 /min"]})
    assert table.numbers("vol", unit="mL").tolist() == [1, 2, 3]
    assert load_table({"n [1/min]": [1200]}).numbers("n", unit="rpm").tolist() == [1200]
    assert table.numbers("n", unit="rpm") == pytest.approx([1200, 900, 7])


@pytest.mark.parametrize("mark", ["NA", "*", "#N/A", "."])
def test_a_mark_for_no_value_is_missing_among_numbers_alone(write, mark):
    frame = dk.read_table(write(f"x,y,kind\n1,{mark},{mark}\n2,3.5,a\n3,4,b\n"))
    assert np.array_equal(frame["y"], [np.nan, 3.5, 4], equal_nan=True)
    assert frame["kind"].tolist() == [mark, "a", "b"]


@pytest.mark.parametrize(
    "text",
    [
        '"x" "oil"\n3.5 "palm"\nNA "rape"\n',
        '"x" "oil"\n"1" 3.5 "palm"\n"2" NA "rape"\n',
        '"x" "oil"\n"a b" 3,5 "palm"\n"c" NA "rape"\n',
        '"x"\t"oil"\n"1"\t3.5\t"palm"\n"2"\tNA\t"rape"\n',
        '"x","oil"\n"7",3.5,"palm"\n"2",NA,"rape"\n',
        "x oil\n3.5 palm\nNA rape\n",
    ],
)
def test_r_tables_are_read_with_or_without_row_names(write, text):
    frame = dk.read_table(write(text))
    assert np.array_equal(frame["x"], [3.5, np.nan], equal_nan=True)
    assert frame["oil"].tolist() == ["palm", "rape"]


@pytest.mark.parametrize("text", ["hold time\n24 h\n48 h\n", "oil type\npalm oil\nrape seed\n"])
def test_one_column_with_spaces_stays_one(write, text):
    assert dk.read_table(write(text)).shape == (2, 1)


@pytest.mark.parametrize(
    ("text", "encoding", "message"),
    [
        ("T [°C],y\n1,2\n", "mac_roman", "mac_roman, which gives '°C'"),
        ("T [°C],y\n1,2\n", "cp437", "cp850, which gives '°C'"),
        ("año,y\n1,2\n", "mac_roman", "not UTF-8"),
        ("Länge,y\n1,2\n", "cp850", "not UTF-8"),
        ("T [Â°C],y\n1,2\n", "utf-8", "wrong encoding"),
        ("2020,2021\n1.5,2.5\n3.5,1.2\n", "utf-8", "row 1 was read as data"),
        ("site,400,500\na,1,2\nb,3,4\nc,2,2\n", "utf-8", "row 1 was read as data"),
        ("palm,hot\nrape,hot\npalm,cold\n", "utf-8", "row 1 was read as the names"),
        ("x oil\n3.5 palm oil\n1 rape\n", "utf-8", "one name"),
        ("x oil\n1 3.5 palm\n2 4 rape\n", "utf-8", "first column names the rows"),
    ],
)
def test_a_doubtful_reading_is_mentioned(write, text, encoding, message):
    with pytest.warns(UserWarning, match=message):
        dk.read_table(write(text, encoding))
