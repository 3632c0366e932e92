import numpy as np
import pandas as pd
import pytest

import designkit as dk
import regression as rg

XY = {"x": (0, 1), "y": (0, 1)}
ABC = rg.Mixture(["a", "b", "c"])
TABLE = pd.DataFrame({"x": [0, 1, 2, 3], "y": [0, 2, 4, 6]})


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ({"factors": {"x": [1, 2]}, "model": "x + I(x**2)"}, r"x\^2.*only 2 levels"),
        ({"factors": XY | {"z": (3, 3)}, "model": "x + z"}, "z is held at 3"),
        ({"factors": {"x": (3, 3)}}, "no factor varies"),
        ({"mixture": rg.Mixture({"a": (0.2, 0.2), "b": (0, 1)})}, "two components that vary"),
        ({"variance": "mean^2"}, "give a guess"),
        ({"variance": lambda runs, k: k}, "'k', which is not a name in guess"),
        ({"model": "x + yy"}, "unknown name 'yy'.*Did you mean 'y'"),
        ({"model": "x + log(z)"}, "'z'"),
        ({"factors": {"flow rate": (0, 1)}, "model": "flow rate"}, "backticks: `flow rate`"),
        ({"model": "quadratc"}, "Did you mean 'quadratic'"),
        ({"model": "x + x**2"}, r"write I\(x\*\*2\)"),
        ({"model": None}, "give a formula"),
        ({"model": " "}, "give a formula"),
        ({"model": "y ~ 1"}, "uses no factor"),
        ({"model": "log(x)"}, "no finite value for log.x. at x = 0"),
        ({"model": "x + I(2 * x) + y"}, r"I\(2 \* x\) is confounded with Intercept, x"),
        ({"model": "scheffe quadratic"}, "no mixture"),
        ({"factors": None, "mixture": ABC, "model": "a + b + c"}, "mixture.*intercept"),
        ({"mixture": rg.Mixture({"a": (0.6, 1), "b": (0.5, 1)})}, "at least 1.1"),
        ({"mixture": rg.Mixture(["a", "b"], step=0.3)}, "never reach|no choice"),
        ({"mixture": rg.Mixture(["x", "b"])}, "x is listed twice"),
        ({"factors": {"x": (1, 0)}}, "factor 'x': low"),
        ({"factors": {"x": (0, np.inf)}}, "finite"),
        ({"factors": {"x": ["a"]}}, "two levels"),
        ({"factors": {"x": [1, "a"]}}, "mix numbers and text"),
        ({"factors": {"x": ["a", "b", "a"]}}, "listed twice"),
        ({"factors": {"x": rg.Continuous("1 m", "3 s")}}, "high"),
        ({"factors": {"x": rg.Continuous(0, 1, step=2)}}, "step"),
        ({"factors": {}}, "no factors"),
        ({"constraints": "x + y >= 3"}, "region is empty"),
        ({"constraints": "x + z <= 1"}, "'z'"),
        ({"constraints": "x + y"}, "not a condition"),
        ({"constraints": lambda runs: runs["x"] - 1}, "True or False"),
        ({"factors": XY | {"g": ["p", "q"]}, "forbid": 'g == "P"'}, "no level 'P'"),
        ({"forbid": {"x": 0.5}}, "not a listed level"),
        ({"family": "logit"}, "guess for Intercept, x, y"),
        ({"family": "logit", "guess": [1, 2]}, "2 numbers.*3 parameters"),
        ({"family": "logistic"}, "Did you mean 'logit'"),
        ({"model": None, "mean": "a * b * x", "guess": {"a": 1, "b": 2}}, "b is confounded with a"),
        ({"model": None, "mean": "a * x", "guess": {"a": 1, "b": 2}}, "does not use.*'b'"),
        ({"variance": "x"}, "positive.*x = 0"),
        ({"response": "X"}, "name of another column"),
        ({"levels": {"z": 3}}, "'z' is not a continuous factor"),
        ({"factors": None, "candidates": TABLE}, "y is confounded with x"),
        ({"candidates": TABLE}, "row 2, column 'x'|row 1, column 'y'"),
        ({"factors": None, "candidates": TABLE.assign(y=[1, 2, None, 4])}, "row 2.*missing"),
        ({"factors": None, "candidates": TABLE.assign(y=["1", "2", "3o", "4"])}, "row 2.*3o"),
    ],
)
def test_a_faulty_description_names_its_cause(description, message):
    with pytest.raises(dk.DesignError, match=message):
        rg.Experiment(**{"factors": XY, "model": "linear"} | description).plan(8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 5}, "at least 6 are needed, not 5"),
        ({"runs": 7, "blocks": 3}, "at least 8 are needed.*blocks add 2"),
        ({"runs": 7, "center_points": 3}, "at least 8 are needed"),
        ({"runs": 2, "earlier": TABLE / 6}, "at least 3 are needed"),
        ({"runs": 3, "center_points": 3}, "counts the centre points"),
        ({"runs": 7.5}, "whole number"),
        ({"runs": 10**9}, "limit is 100,000"),
        ({"runs": 8, "blocks": [4, 5]}, "hold 9 runs"),
        ({"runs": 10, "replicates": False}, "room for 9 runs"),
        ({"runs": 8, "criterion": "E"}, "approximate designs only"),
        ({"criterion": "G"}, "unknown criterion"),
        ({"criterion": dk.Dk(["x:z"])}, "no term 'x:z'"),
        ({"criterion": rg.Prediction({"x": 1})}, "setting for y"),
        ({"criterion": rg.Function("x / y")}, "guess"),
        ({"budget": 10}, "needs a cost"),
        ({"budget": 10, "cost": "x"}, "must be positive"),
        ({"budget": 10, "cost": "x - 1"}, "0 or more"),
        ({"budget": 5, "cost": 1}, "budget"),
        ({"runs": 8, "budget": 5, "cost": 1}, "budget"),
        ({"earlier": TABLE}, "need runs"),
        ({"runs": 8, "earlier": TABLE[["x"]]}, "no column 'y'"),
    ],
)
def test_a_faulty_request_names_its_cause(options, message):
    with pytest.raises(dk.DesignError, match=message):
        rg.Experiment(XY, "quadratic", levels=3).plan(**options)


def test_a_pair_of_quantities_in_text_is_not_taken_for_labels_in_silence():
    with pytest.warns(UserWarning, match=r"write Continuous\('1 mL', '2 mL'\)"):
        rg.Experiment({"volume": ("1 mL", "2 mL")}, "linear")
    assert rg.Experiment({"volume": rg.Continuous("1 mL", "2 mL")}, "linear").units
