import ast
from dataclasses import fields

import pytest

import designkit as dk
import truss
from truss.model.goals import ComplianceLimited, LeastCompliance, StressLimited
from truss.records import AnalysisRecord, DesignRecord
from truss.results.analysis import record_of

# These hand over the private state of the classes that they define or are built from.
OWNERS = {"results/analysis.py", "sizing/catalog.py", "problem.py"}


def private_reads(source):
    return [
        ast.unparse(node)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in ("_make", "_replace")  # These are public in a named tuple.
        and ast.unparse(node.value) not in ("self", "cls")
    ]


def test_no_module_reads_the_private_attributes_of_another_object(root):
    assert private_reads("self._a, self.b._c, d._e") == ["self.b._c", "d._e"]
    for path in (root / "truss").rglob("*.py"):
        if path.relative_to(root / "truss").as_posix() not in OWNERS:
            assert private_reads(path.read_text("utf-8")) == [], path


@pytest.mark.parametrize(
    ("result", "record"), [(truss.Analysis, AnalysisRecord), (truss.Design, DesignRecord)]
)
def test_a_result_and_its_record_have_the_same_fields(result, record):
    names = [field.name.lstrip("_").replace("aim", "goal") for field in fields(result)]
    assert names == [field.name for field in fields(record)]


@pytest.mark.parametrize(
    ("name", "kind", "values"),
    [
        ("worst-compliance", LeastCompliance, {"volume": 9 / 7850, "worst": True}),
        ("summed-compliance", LeastCompliance, {"volume": 20 / 7850, "weights": [1, 2]}),
        ("compliance-limit", ComplianceLimited, {"compliance": 50}),
        ("stress-limited", StressLimited, {"joint_cost": 0.1}),
        ("area-limit", StressLimited, {"max_area": 1.5e-4}),
    ],
)
def test_the_goal_of_a_design_of_version_1_gets_its_class(root, tmp_path, name, kind, values):
    old = dk.load(root / "tests" / "compatibility" / "a49c6b5" / "saved" / f"truss-{name}.json")
    saved = old.save(tmp_path / "again.json")
    assert "truss.aim" not in saved.read_text()
    for design in (old, dk.load(saved)):
        goal = record_of(design).goal
        assert type(goal) is kind
        for key, value in values.items():
            assert getattr(goal, key) == pytest.approx(value)
