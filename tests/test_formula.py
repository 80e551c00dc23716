import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fevege import InputError
from fevege.support.formula import Formula

OPERATIONS = {"+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b}
leaves = st.sampled_from([("x", 0.7), ("y", -1.3), ("t", 2.0), ("pi", math.pi), ("3", 3.0), ("2.5e-1", 0.25)])


def grow(smaller):
    pairs = st.builds(
        lambda sign, a, b: (f"({a[0]} {sign} {b[0]})", OPERATIONS[sign](a[1], b[1])),
        st.sampled_from("+-*"),
        smaller,
        smaller,
    )
    return pairs | st.builds(
        lambda name, a: (f"{name}({a[0]})", getattr(math, name)(a[1])),
        st.sampled_from(["sin", "tanh", "atan"]),
        smaller,
    )


@given(st.recursive(leaves, grow))
def test_formulas_have_their_arithmetic_value(pair):
    assert Formula(pair[0])("key", x=0.7, y=-1.3, t=2.0) == pytest.approx(pair[1], abs=1e-9)


@given(st.text("xyt()+-*/.,019e_[]'\" aps\n\0:=<"))
def test_any_text_is_a_formula_or_a_clear_error(text):
    with contextlib.suppress(ValueError, InputError):
        assert np.isfinite(Formula(text)("key", x=np.ones(2), y=0.5, t=0.0)).all()


@pytest.mark.parametrize(
    "text",
    ["__import__('os').getcwd()", "x.real", "(lambda: 1)()", "[1][0]", "x if y else 1", "'a'", "True", "1j", "z", "x^2",
     "exp(x, y)", "exp(x=1)", "exp(*x)", "1e999", "9" * 400, "(" * 500 + "x" + ")" * 500, "-" * 3000 + "x", "x+" * 6000 + "x", ""],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_what_is_not_arithmetic_is_refused(text):
    with pytest.raises(ValueError, match="formula"):
        Formula(text)


@pytest.mark.parametrize("text", ["1/x", "log(x)", "9**9**9**9", "(x-1)**0.5"])
def test_what_is_not_finite_is_refused_with_its_place(text):
    with pytest.raises(InputError, match=r"initial\.shrub.*not finite at x = 0"):
        Formula(text).at("initial.shrub", np.array([[0.0], [2.0]]))
