"""Whatever a file holds, only the kit's own errors come out of its parsers."""

import io
import os
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import designkit as dk
from designkit.io.problem_files import Amount, Count, Number, Schema, TableFile, read_problem
from designkit.io.tables.reading import load_table
from designkit.io.tables.writing import guard_run_sheet, write_table
from designkit.parsing import units
from designkit.parsing.expressions import Constraint, Expression

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
thorough = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "120")))


def soup(words, *more):
    """Text made of a grammar's own words in any order, which gets further than random text."""
    pieces = st.sampled_from([*words.split(), " ", *more])
    return st.lists(st.one_of(pieces, pieces, pieces, st.characters()), max_size=14).map("".join)


def damaged(original):
    def splice(start, length, insert):
        return original[:start] + insert + original[start + length :]

    inserts = st.binary(max_size=3) | st.sampled_from([b"-1", b"null", b"[]", b"1e999", b'""'])
    return st.builds(splice, st.integers(0, len(original)), st.integers(0, 8), inserts)


def attempt(function, *arguments, **options):
    with suppress(dk.DesignError):
        return function(*arguments, **options)
    return None


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzzing") / "file"


@thorough
@given(soup("x k `x` 'a' 0 2.5 1e308 + - * / ** % ^ ² ( ) [ ] , < == and not in log( max( Q( ."))
def test_expressions(text):
    values = {"x": np.array([-1.0, 0, 2]), "k": np.array(["a", "b", "c"])}
    for expression in filter(
        None, (attempt(kind, text, values) for kind in (Expression, Constraint))
    ):
        assert np.shape(attempt(expression, values)) in [(), (3,)]
        attempt(expression.derivative, values, "x")
        attempt(expression.source, {})
        expression.linear()


@thorough
@given(
    st.sampled_from(["", "1 ", "1e300"]),
    soup("1 0 2,5 e9 m mm2 k N °C degF dB octave Y % / * ** ^ - ² ⁻ ( ) . nan dimensionless _"),
)
def test_quantities(number, text):
    assert units.has_unit(number + text) in (True, False)
    attempt(units.unit_label, text)
    attempt(units.convert, [1.0], text, text, difference=True)
    for unit in ("m", "K", "", text):
        value = attempt(units.magnitude, number + text, unit)
        assert value is None or np.isfinite(value)


def read_every_way(path):
    attempt(guard_run_sheet, path, ["x"])
    if (table := attempt(load_table, path, expect=["x", "y"])) is not None:
        attempt(table.frame)
        attempt(table.matrix)
        for name in table.names:
            numbers = attempt(table.numbers, name, unit="m")
            assert numbers is None or np.isfinite(numbers).all()
            attempt(table.integers, name)
            attempt(table.levels, name, ["x", 1])


CELLS = "x y X [mm] (m) [°C] 1 0 -2.5 3,5 1.234 1e308 NA Total mm km # ' \" = sep= , ; |"


@thorough
@given(
    st.lists(st.lists(st.sampled_from([*CELLS.split(), ""]) | soup(CELLS), max_size=4), max_size=6),
    st.sampled_from(",;\t "),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_delimited_text(path, rows, delimiter, encoding):
    path.write_bytes("\n".join(map(delimiter.join, rows)).encode(encoding, "replace"))
    read_every_way(path)


@thorough
@given(st.binary(max_size=40))
def test_any_bytes(path, data):
    path.write_bytes(data)
    read_every_way(path)
    attempt(read_problem, path, Schema)
    attempt(dk.load, path)


@pytest.fixture(scope="module")
def parts(path):
    frame = pd.DataFrame({"x [mm]": [1.5, 2], "y": ["a", "=b"]})
    with zipfile.ZipFile(write_table(frame, path.with_name("book.xlsx"))) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "docProps" not in name}


@settings(thorough, max_examples=thorough.max_examples // 2)
@given(st.data())
def test_damaged_workbooks(path, parts, data):
    name = data.draw(st.sampled_from(["xl/worksheets/sheet1.xml", *parts]))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for each, content in {**parts, name: data.draw(damaged(parts[name]))}.items():
            archive.writestr(each, content)
    path.write_bytes(stream.getvalue())
    read_every_way(path)


class Part(Schema):
    a: Amount | list[Amount] = 0
    b: tuple[Count, Number] | TableFile | None = None


class Whole(Part):
    c: list[Part] | dict[str, Part]


values = st.recursive(
    st.sampled_from(["1", "-2.5", "nan", "true", '"4 m"', '"x"', "2024-01-01", "0x" + "f" * 5000]),
    lambda inner: st.one_of(
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]"),
        st.builds("{{ {} = {} }}".format, st.sampled_from(["a", "b", "c", "file"]), inner),
    ),
    max_leaves=4,
)
lines = st.one_of(
    st.builds("{} = {}".format, st.sampled_from(["a", "b", "c", "c.d", '""']), values),
    st.sampled_from(["[c]", "[[c]]", "[c.e]", "[b]"]),
    soup("a = [ ] { } \" ' , . # 1"),
)


@thorough
@given(st.lists(lines, max_size=4))
def test_problem_files(path, lines):
    path.write_bytes("\n".join(lines).encode("utf-8", "replace"))
    assert isinstance(attempt(read_problem, path, Whole), Whole | None)


@thorough
@given(damaged((Path(__file__).parent / "saved/solution-1.json").read_bytes()))
def test_damaged_results(path, data):
    path.write_bytes(data)
    assert isinstance(attempt(dk.load, path), dk.Solution | dict | None)
