from typing import Literal

import pydantic
import pytest

import designkit as dk
from designkit.io.problem_files import Amount, Count, Number, Schema, TableFile, read_problem
from designkit.io.tables.reading import load_table


class Range(Schema):
    low: Number
    high: Number


class Load(Schema):
    force: list[Amount] = pydantic.Field(min_length=2)
    weight: Number = pydantic.Field(1, gt=0)


class Problem(Schema):
    title: str = ""
    goal: Literal["compliance", "volume"] = "volume"
    runs: Count = 1
    bars: TableFile | None = None
    factors: dict[str, list[str] | Range] | None = None
    load: tuple[Load, ...] = ()


GOOD = """title = "Brücke 20 °C"
runs = 3
[factors]
"flow rate" = { low = 1, high = 2 }
[[load]]
force = [0, "5 N/mm²"]
[[load]]
force = [0, "-50 kN"]
"""


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_problem_files_take_any_encoding_and_line_end(tmp_path, encoding, end):
    (tmp_path / "p.toml").write_bytes(GOOD.replace("\n", end).encode(encoding))
    problem = read_problem(tmp_path / "p.toml", Problem)
    assert (problem.title, problem.load[0].force) == ("Brücke 20 °C", [0, "5 N/mm²"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("runs", "rnus", "line 2, rnus: unknown key 'rnus'. Did you mean 'runs'?"),
        (
            "high",
            "hihg",
            "line 4, factors.'flow rate'.hihg: unknown key 'hihg'. Did you mean 'high'",
        ),
        (", high = 2", "", "line 4, factors.'flow rate': the key 'high' is missing"),
        ("-50 kN", "-50 kNN", "line 8, [[load]] 2, force, item 2: 'kNN' is not a known unit"),
        ('kN"]', 'kN"]\nweight = -1', "line 9, [[load]] 2, weight: it must be greater than 0"),
        ('kN"]', 'kN"]\ngoal = "volume"', "It belongs at the top of the file"),
        ("[factors]", "[factors]\nruns = 4", "It belongs at the top of the file"),
        ('[0, "-50 kN"]', "[0]", "at least 2 item(s), not 1"),
        ("= 3", "= 3.5", "runs: it must be a whole number"),
        ("= 3", "= true", "runs: expected a number, not true"),
        ("= 3", '= "3"', "Remove the quotes"),
        ("= 1,", "= nan,", "finite"),
        ("runs = 3", 'goal = "complience"', "Did you mean 'compliance'?"),
        ("{ low = 1, high = 2 }", "7", "a list in [brackets] or a table of keys, not 7"),
        ('"-50 kN"', "-50 kN", "line 8: 'force = [0, -50 kN]' is not valid TOML"),
        ('"-50 kN"', "-50 kN", "Put a quantity in quotes"),
        ('"flow rate"', "flow rate", "Put the key in quotes"),
        ("runs = 3", "goal = volume", "Put text in quotes"),
        ("runs = 3", "goal = “volume”", "straight quotes"),
        ("= 3", "= 3,5", "decimal point"),
        ("[[load]]", "[load]", "double brackets"),
        ("= 3", "= " + "9" * 5000, "too many digits"),
        ("= 3", "= " + "[" * 5000 + "]" * 5000, "too deeply"),
        ("runs", "a." * 50000 + "a", "too deeply"),
        (GOOD, "", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_an_error_names_the_file_the_place_and_the_cure(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text(GOOD.replace(old, new), "utf-8")
    with pytest.raises(dk.InputError, match=r"p.toml") as error:
        read_problem(tmp_path / "p.toml", Problem)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("entry", "value"), [("'data\\b.csv'", 1.234), ('{ file = "data/b.csv", decimal = "." }', 1234)]
)
def test_a_table_is_found_beside_the_problem_file_with_its_options(tmp_path, entry, value):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/b.csv").write_text("x;y\n1,234;2\n")
    (tmp_path / "p.toml").write_text(f"bars = {entry}")
    assert load_table(read_problem(tmp_path / "p.toml", Problem).bars).numbers("x") == [value]
