"""Programs rely on these names. Add to the lists, and never take from them."""

import importlib

import pytest

import designkit as dk
from designkit.criteria.named import Criterion

NAMES = {
    "designkit": """
        Ak Ball Blocks C ConvergenceWarning Criterion Cylinder DesignError Dk Ellipsoid
        ExactDesign FeasiblePoint
        Generated InfeasibleError InputError L Models ModelsDesign ModelsSolution
        NotEstimableError Phi ProductGrid Progress
        RobustEllipsoid SevenProblems Solution basis_pursuit enclosing_ball enclosing_cylinder
        enclosing_ellipsoid evaluate exact_design load read_table robust_ellipsoid round_weights
        save seven_problems solve symmetric_lp
    """,
    "regression": """
        Categorical Continuous Contrast Evaluation Experiment Fit Function Listed Mixture Plan
        Prediction Rival Stratum fit_file run_file
    """,
    "truss": """
        Analysis Box Catalog Combination Deflection Design Layout Load Material Polygon Problem
        Sizing Support analyze minimize_compliance minimize_volume run_file
    """,
}


@pytest.mark.parametrize("package", NAMES)
def test_the_public_names_are_these_and_each_is_documented(package):
    module = importlib.import_module(package)
    assert sorted(module.__all__) == sorted(NAMES[package].split())
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_the_criterion_class_is_also_at_its_released_place():
    assert dk.Criterion is Criterion
