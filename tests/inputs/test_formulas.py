"""Formulas mean what they say, or are refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tonertu_fenicsx as tt
from tonertu_fenicsx.inputs.formulas import Formula


def combine(operands):
    operations = [
        ("({} + {})", np.add),
        ("({} * {})", np.multiply),
        ("({} - {})", np.subtract),
        ("max({}, {})", max),
    ]
    operations += [
        ("({} < {})", lambda a, b: float(a < b)),
        ("({} + sin({})^2)", lambda a, b: a + np.sin(b) ** 2),
    ]
    triples = st.tuples(st.sampled_from(operations), operands, operands)
    return triples.map(lambda t: (t[0][0].format(t[1][0], t[2][0]), t[0][1](t[1][1], t[2][1])))


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.recursive(
        st.sampled_from([("x", 0.7), ("lambda", 2.0), ("pi", np.pi), ("-3", -3.0), ("1e-2", 0.01)]),
        combine,
        max_leaves=12,
    )
)
def test_formulas_mean_what_they_say(case):
    assert Formula(case[0], ["x", "lambda"])(x=0.7, **{"lambda": 2}) == pytest.approx(case[1])


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(
    st.lists(
        st.sampled_from([*"x9()[]+-*/^.,'<= _\\\0é", "sin", "9e999", "**", " if ", "lambda", " and "]),
        max_size=12,
    )
)
def test_any_text_is_a_formula_or_a_clear_refusal(pieces):
    try:
        formula = Formula("".join(pieces), ["x"])
    except tt.InputError as error:
        assert str(error).startswith("The formula")
    else:
        assert formula(x=np.arange(3.0)).shape in ((), (3,))


@pytest.mark.parametrize("text", ["(" * 500 + "1" + ")" * 500, "-" * 3000 + "1", "1+" * 10_000 + "1"])
def test_formulas_past_the_limits_are_refused(text):
    with pytest.raises(tt.InputError):
        Formula(text, [])
