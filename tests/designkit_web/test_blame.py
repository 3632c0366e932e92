"""An error is shown beside the field that caused it."""

import tomllib

import pytest

import regression as rg
import truss
from designkit.errors import DesignError
from designkit.io.problem_errors import ProblemFileError
from designkit.io.starters import starters
from designkit_web.edits import edited
from designkit_web.forms.blame import blamed
from designkit_web.forms.layout import Variant, place_of
from designkit_web.forms.plan_form import plan_form
from designkit_web.forms.truss_form import truss_form

# The starter, the field, a wrong value, and whether the message alone tells the field.
FAULTS = [
    ("cantilever", ("domain", "size"), ["3 kg", "1 m"], True),
    ("cantilever", ("domain", "size"), ["3 zz", "1 m"], True),
    ("cantilever", ("domain", "divisions"), [0, 6], True),
    ("cantilever", ("load", 0, "force"), ["0 kN", -25], True),
    ("cantilever", ("load", 0, "at"), ["4 m", "0 m"], False),
    ("cantilever", ("support", 0, "where"), {"x": "9 m"}, False),
    ("cantilever", ("goal", "mass"), "50 m", True),
    ("cantilever", ("goal", "max_members"), "many", True),
    ("cantilever", ("material", "modulus"), "2 m", True),
    ("bridge", ("domain", "outline"), [[0, 0], [24, 0], [4, 4], [20, 4]], True),
    ("bridge", ("load", 2, "intensity"), ["0 kN", "1 kN"], True),
    ("bridge", ("combination", 1, "factors", "dek"), 1, True),
    ("bridge", ("deflection", 0, "limit"), "60 kN", True),
    ("bridge", ("sizing", "max_slenderness"), -1, True),
    ("plan", ("runs",), 3, True),
    ("plan", ("factors", "baking time", "step"), -5, True),
    ("plan", ("factors", "oven", "high"), 100, False),
    ("plan", ("factors", "flour", "levels"), ["a", "a"], False),
    ("plan", ("constraints", 0), "ovn <= 3", True),
    ("plan", ("constraints", 0), "oven <= 3", True),
    ("plan", ("model",), "oven + x", True),
    ("plan", ("center_points",), 20, False),
    ("split-plot", ("stratum", 0, "groups"), 2, True),
    ("split-plot", ("stratum", 0, "variance_ratio"), -1, True),
    ("mixture", ("mixture", "components", "cement", "low"), 60, True),
    ("dose", ("mean",), "e0 + * dose", True),
]


@pytest.mark.parametrize(("name", "place", "value", "is_named"), FAULTS)
def test_the_field_is_found(name, place, value, is_named, tmp_path):
    text = edited(starters()[name][0].read_text("utf-8"), [(place, value)])
    data, path = tomllib.loads(text), tmp_path / "problem.toml"
    path.write_text(text, "utf-8")
    run, form = (truss.run_file, truss_form) if "domain" in data else (rg.run_file, plan_form)
    with pytest.raises(DesignError) as caught:
        run(path)
    error = caught.value
    if not isinstance(error, ProblemFileError):
        error = DesignError(str(error).removeprefix(f"{path}: "))
    entries = [e for part in form(data) for item in part.items for row in item.rows for e in row]
    fields = [place_of(entry.way, data) for entry in entries if not isinstance(entry, Variant)]
    assert blamed(error, data, fields, place) == place
    if is_named:  # Also after an edit elsewhere, or in the TOML.
        assert blamed(error, data, fields, ("title",)) == blamed(error, data, fields, None) == place
