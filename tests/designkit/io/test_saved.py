import dataclasses
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pint
import pytest
import shapely
from scipy import sparse

import designkit as dk
from designkit.io.saved import Savable, savable

STORED = Path(__file__).parent / "saved"


@savable("tests.box", version=2, migrate=lambda fields, version: {"content": fields["contents"]})
@dataclasses.dataclass(frozen=True)
class Box(Savable):
    content: Any
    cache: Any = dataclasses.field(default=None, metadata={"saved": False})


def every_kind():
    frame = pd.DataFrame(
        {
            "x [mm]": [0.1, np.nan],
            "n": [1, 2**60],
            "kind": ["NA", None],
            "level": pd.Categorical(["b", "a"], ["b", "a", "c"], ordered=True),
            "flag": [True, False],
            "gaps": pd.array([1, None], dtype="Int64"),
            "mixed": [1, "a"],
            "day": np.array(["2024-01-02", "NaT"], dtype="datetime64[s]"),
        }
    )
    return {
        "plain": [None, True, 10**30, 0.1, -np.inf, "é$", (1, (2,)), {"$": 1, (1, 2): 3}, {4}],
        "arrays": [
            np.array([[np.nan, np.inf], [-0.0, 5e-324]]),
            np.float32([0.1]),
            np.zeros((0, 3), dtype=np.int32),
            np.array([True]),
            np.array(["a", "bc"]),
        ],
        "frames": [frame, frame.set_index("level"), frame.set_index(["n", "flag"]), frame[:0]],
        "series": frame["x [mm]"],
        "quantities": [pint.Quantity(20.0, "degC"), pint.Quantity(3, "N/mm^2"), pint.Unit("kip")],
        "sparse": sparse.csr_array(np.array([[0, 1.5], [2, 0]])),
        "shape": shapely.box(0, 0, 1, 0.1),
    }


def assert_same(found, expected):
    assert isinstance(found, type(expected))
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    elif isinstance(expected, pd.Series):
        pd.testing.assert_series_equal(found, expected, check_exact=True)
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    elif sparse.issparse(expected):
        assert_same(found.toarray(), expected.toarray())
    elif dataclasses.is_dataclass(expected):
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert_same(list(found.items()), list(expected.items()))
    elif isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert found == expected


def test_every_kind_of_field_loads_as_it_was_from_strict_json(tmp_path):
    box = Box(Box(every_kind()))
    path = box.save(tmp_path / "box.json")
    json.loads(path.read_text(), parse_constant=pytest.fail)
    assert_same(dk.load(path), box)


def test_a_solution_loads_whole(tmp_path):
    solution = dk.solve(np.vander(np.linspace(-1, 1, 5), 3))
    assert_same(dk.load(solution.save(tmp_path / "s.json")), solution)


def test_the_stored_values_of_version_1_load():
    assert_same(dk.load(STORED / "values-1.json"), every_kind())


def test_the_stored_solution_of_version_1_loads_in_a_new_process():
    code = (
        "import sys, designkit as dk; s = dk.load(sys.argv[1]);"
        "print(s.criterion, s.weights.round(3).tolist(), round(s.value, 3), s.dual.shape.shape)"
    )
    command = [sys.executable, "-c", code, STORED / "solution-1.json"]
    assert subprocess.check_output(command, text=True) == "A [0.25, 0.5, 0.25] 8.0 (3, 3)\n"


def load(tmp_path, result, version=1):
    document = {"format": "designkit", "version": version, "result": result}
    (tmp_path / "r.json").write_text(json.dumps(document))
    return dk.load(tmp_path / "r.json")


def test_an_older_version_is_migrated(tmp_path):
    assert load(tmp_path, {"$": "tests.box", "version": 1, "fields": {"contents": 7}}) == Box(7)


@pytest.mark.parametrize(
    ("result", "version", "message"),
    [
        (None, 2, "Upgrade"),
        ({"$": "tests.box", "version": 3, "fields": {}}, 1, "Upgrade"),
        ({"$": "pathlib.Path", "version": 1, "fields": {}}, 1, "lacks"),
        ({"$": "designkit.io.tables.table.Table", "version": 1, "fields": {}}, 1, "lacks"),
        ({"$": "designkit.solution", "version": 1, "fields": {}}, 1, "damaged"),
        ({"$": "array", "dtype": "U999999999", "shape": [1], "items": ["a"]}, 1, "damaged"),
        ({"$": "array", "dtype": "int64", "shape": [10**12], "items": [1]}, 1, "damaged"),
        ({"$": "sparse", "format": "csr", "shape": [10**12, 1], "items": []}, 1, "too many"),
        ({"$": "quantity", "value": "9**9**9", "unit": "m"}, 1, "damaged"),
        ({"$": "unit", "value": "m**9**9**9"}, 1, "not a unit"),
    ],
)
def test_loading_builds_only_what_the_kit_saves(tmp_path, result, version, message):
    with pytest.raises(dk.InputError, match=f"r.json: .*{message}"):
        load(tmp_path, result, version)


def test_what_cannot_be_saved_is_named_and_the_old_file_stays(tmp_path):
    path = Box(1, cache=len).save(tmp_path / "box.json")
    with pytest.raises(dk.InputError, match=r"content: .* cannot be saved"):
        Box(len).save(path)
    assert dk.load(path) == Box(1)
