"""The forms change what they show, and nothing else in the user's file."""

import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from designkit.errors import InputError
from designkit.io.starters import starters
from designkit_web.edits import edited, renamed, value_at
from designkit_web.forms import notation
from designkit_web.forms.layout import Typed, Variant, place_of
from designkit_web.forms.plan_form import plan_form
from designkit_web.forms.truss_form import truss_form

TEXTS = {
    name: file.read_text("utf-8")
    for name, (file, *_) in starters().items()
    if file.name.endswith(".toml")
}
FILE = """\
# About the file
title = "A # is no comment here"   # on the title
material = "steel"  # short

[[load]]
at = [1, 2]   # first

# Above the second load
[[load]]
at = [
  3,  # within a list
  4,
]

[goal]
tol = 1e-3 # not in any form
mass = 5   # on the mass
"""


def comments(text):
    return sorted(re.findall(r"(?m)(?:^|\s)(# [^\n]*?) *$", text.replace("A # is", "")))


def form_of(data):
    return (truss_form if "domain" in data else plan_form)(data)


def test_one_value_changes_and_no_other_character():
    assert edited(FILE, [(("goal", "mass"), "7 kg")]) == FILE.replace("mass = 5", 'mass = "7 kg"')


@pytest.mark.parametrize(
    "place", [("goal", "mass"), ("load", 0), ("load", 1), ("load", 1, "at"), ("title",), ("goal",)]
)
def test_deleting_keeps_every_comment(place):
    after = edited(FILE, [(place, None)])
    assert value_at(tomllib.loads(after), place) != value_at(tomllib.loads(FILE), place)
    assert comments(after) == comments(FILE)


def test_a_new_key_goes_to_the_top_and_a_short_form_grows():
    after = edited(FILE, [(("units",), "US"), (("material", "modulus"), "200 GPa")])
    material = {"name": "steel", "modulus": "200 GPa"}
    assert tomllib.loads(after) == tomllib.loads(FILE) | {"units": "US", "material": material}
    assert comments(after) == comments(FILE)


@pytest.mark.parametrize(
    "text",
    [
        "[factors]\na = [1, 2]  # one\nb = [3, 4]\nc = [5, 6]  # three\n",
        "factors = { a = [1, 2], b = [3, 4], c = [5, 6] }  # one\n",
        "[factors.a]\nlow = 0 # one\n[factors.b]\nlow = 1\n[factors.c]\nlow = 2\n",
    ],
)
def test_a_renamed_factor_keeps_its_place(text):
    after = renamed(text, ("factors", "b"), "bake time")
    old, new = (tomllib.loads(each)["factors"] for each in (text, after))
    assert list(new.items()) == list(zip(["a", "bake time", "c"], old.values(), strict=True))
    assert comments(after) == comments(text)
    with pytest.raises(InputError, match="already a 'c'"):
        renamed(text, ("factors", "b"), "c")


@pytest.mark.parametrize("name", TEXTS)
def test_every_field_button_and_variant_of_a_starter_keeps_its_comments(name):
    text, data = TEXTS[name], tomllib.loads(TEXTS[name])
    trials = []
    for section in form_of(data):
        trials += [addition.changes(data) for addition in section.additions]
        for item in section.items:
            trials += [[(place_of(item.removable, data), None)]] if item.removable else []
            for entry in (entry for row in item.rows for entry in row):
                place = place_of(entry.way, data)
                if isinstance(entry, Variant):
                    others = [option for option in entry.options if option != entry.current]
                    trials += [entry.convert(data, place, option) for option in others]
                elif isinstance(entry, Typed):
                    shown = entry.notation.show(value_at(data, place))
                    assert entry.notation.read(shown) == value_at(data, place)
                    trials.append([(place, "typed")])
    for changes in trials:
        after = edited(text, changes)
        assert after != text
        assert comments(after) == comments(text)
        assert form_of(tomllib.loads(after))


VALUES = st.recursive(
    st.integers(-99, 99)
    | st.floats(-9, 9)
    | st.booleans()
    | st.text(" ,;=[\"'\\1.5am#", min_size=1),
    lambda inner: (
        st.lists(inner, min_size=1, max_size=3)
        | st.dictionaries(st.text("xy =", min_size=1, max_size=2), inner, min_size=1, max_size=2)
    ),
    max_leaves=5,
)


@given(VALUES.filter(lambda value: isinstance(value, str | list | dict)))
def test_any_text_list_or_table_is_shown_so_that_it_reads_back(value):
    for each in (v for v in vars(notation).values() if isinstance(v, notation.Notation)):
        assert repr(each.read(each.show(value))) == repr(value)


@given(
    st.sampled_from(["domain", "load", "support", "factors", "mixture", "goal", "model"]), VALUES
)
def test_a_form_is_made_of_any_toml(key, value):
    for data in ({key: value}, {key: [value]}, {key: {"size": value, "components": value}}):
        for section in (*truss_form(data), *plan_form(data)):
            for entry in (e for item in section.items for row in item.rows for e in row):
                assert len(place_of(entry.way, data)) == len(entry.way)


def test_typed_values_are_read_as_meant_or_refused():
    assert notation.SEVERAL.read("3 m, 1.2m") == ["3 m", "1.2m"]
    assert repr(notation.SEVERAL.read("1,2,3.0, ".strip(", "))) == "[1, 2, 3.0]"
    assert notation.SEVERAL.read("007, 08") == ["007", "08"]
    assert notation.POINTS.read("0, 0; 6, 0.5") == [[0, 0], [6, 0.5]]
    assert notation.PAIRS.read("x = 0 m, b = 2") == {"x": "0 m", "b": 2}
    for text in ("1,5 m, 2 m", "0,5; 1,5"):
        with pytest.raises(InputError, match="decimals with a point"):
            notation.SEVERAL.read(text)
    with pytest.raises(InputError, match="each name once"):
        notation.PAIRS.read("a = 1,5")
