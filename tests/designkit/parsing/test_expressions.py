import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import designkit as dk
from designkit.parsing.expressions import Constraint, Expression
from designkit.parsing.operations import FUNCTIONS

VALUES = {"x": np.array([0.2, 0.45, 0.8]), "y": np.array([0.7, 0.3, 0.6])}
NAMES = ["x", "y", "flow rate", "kind", "yield"]

arithmetic = st.recursive(
    st.sampled_from(["x", "y"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner),
        st.builds(
            str.format, st.sampled_from(["-{}", "({})", "np.sin({})", "2.5*{}", "({})**-2"]), inner
        ),
    ),
    max_leaves=8,
)


@settings(max_examples=200)
@given(arithmetic)
def test_arithmetic_and_its_source_agree_with_python(text):
    expression = Expression(text, NAMES)
    with np.errstate(all="ignore"):
        for python in (text, expression.source({})):
            expected = eval(python, {"np": np, **VALUES})
            np.testing.assert_allclose(expression(VALUES), expected, rtol=1e-9)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_has_the_right_derivative_and_source(function):
    arguments = ["x * y", "y / 2", "x + y"][: len(FUNCTIONS[function].partials)]
    expression = Expression(f"{function}({', '.join(arguments)})", NAMES)
    for name, values in VALUES.items():
        above, below = (expression({**VALUES, name: values + step}) for step in (1e-6, -1e-6))
        slope = expression.derivative(VALUES, name)
        np.testing.assert_allclose(slope, (above - below) / 2e-6, atol=1e-7)
    if function != "erf":
        python = eval(expression.source({}), {"np": np, **VALUES})
        np.testing.assert_allclose(python, expression(VALUES))


def test_a_hill_curve_has_a_derivative_at_dose_zero():
    hill = Expression("x^h / (2^h + x^h)", ["x", "h"])
    assert hill.derivative({"x": np.zeros(1), "h": 0.5}, "h").tolist() == [0]


def test_names_may_have_spaces_or_be_pythons_keywords():
    frame = pd.DataFrame({"flow rate": [1, 2], "yield": [3, 4]})
    assert Expression("`flow rate`² + yield * Q('flow rate')", NAMES)(frame).tolist() == [4, 12]
    assert Expression("2 * pi", NAMES)(frame).tolist() == [2 * np.pi] * 2


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("2*(x - 3*y)/4 + 2^3", ({"x": 0.5, "y": -1.5}, 8)),
        ("x - x + y*sqrt(4)", ({"y": 2}, 0)),
        ("x*y", None),
        ("1/x", None),
        ("x/0", None),
        ("abs(x)", None),
    ],
)
def test_linear_expressions_give_their_coefficients(text, form):
    assert Expression(text, NAMES).linear() == form


def test_a_sum_of_many_terms_is_not_too_deep():
    names = [f"x{number}" for number in range(1000)]
    assert Expression("+".join(names), names)(dict.fromkeys(names, 1)) == 1000


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("x + y <= 0.3", [True, False, False]),
        ("x + y - 0.3 = 0", [True, False, False]),
        ("x + y > 0.3", [False, True, True]),
        ("0.1 < x ≤ 1", [False, True, False]),
        ("not (kind == 'Ni' and x > 1)", [True, True, False]),
        ("kind not in ['Pd', 'NA'] | x < 0.5", [True, False, True]),
        ("x in (1, 2)", [False, True, True]),
        ("log(x - 1) <= 5", [False, True, True]),
    ],
)
def test_constraints_forgive_rounding_and_know_levels(text, truth):
    frame = pd.DataFrame({"x": [0.1, 1, 2], "y": 0.2, "kind": ["Pd", "NA", "Ni"]})
    assert Constraint(text, NAMES)(frame).tolist() == truth


def test_constraints_give_their_boundaries():
    parts = Constraint("1 <= x + y < 3 and x == 2*y", NAMES).inequalities()
    assert [(part.linear(), equal) for part, equal in parts] == [
        (({"x": -1, "y": -1}, 1), False),
        (({"x": 1, "y": 1}, -3), False),
        (({"x": 1, "y": -2}, 0), True),
    ]
    forbidden = Constraint("not (kind == 'Ni' and x > 190)", NAMES)
    assert forbidden.inequalities() is None
    assert [surface.linear() for surface in forbidden.surfaces()] == [({"x": -1}, 190)]
    assert forbidden.compared_levels() == {"kind": {"Ni"}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os') > 0", "not a function"),
        ("np.load('file') > 0", "not a function"),
        ("x.real > 0", "unknown"),
        ("(x).real > 0", "out of place"),
        ("x[0] > 0", "out of place"),
        ("[x for x in y] > 0", "out of place"),
        ("x < 9**9**9", "too large"),
        ("'a' * 999999999 > x", "can only be compared"),
        ("(" * 500 + "x" + ")" * 500, "too deeply"),
        ("-" * 500 + "x", "too deeply"),
        ("x*" * 500 + "x", "too deeply"),
        ("(0 < " * 20 + "x" + " < 1)" * 20, "too deeply"),
        ("flow rate > 1", "backticks: `flow rate`"),
        ("yeild > 1", "Did you mean 'yield'"),
        ("2x > 1", "Write * to multiply"),
        ("x >", "ends too soon"),
        ("x + y", "not a condition"),
        ("kind > 1", "has levels"),
        ("x == 'Pd'", "a number is compared with text"),
    ],
    ids=lambda value: value[:20],
)
def test_only_mathematics_is_accepted(text, message):
    with pytest.raises(dk.InputError) as error:
        Constraint(text, NAMES)({**VALUES, "kind": "Pd"})
    assert message in str(error.value)
