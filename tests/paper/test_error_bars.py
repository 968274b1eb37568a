"""The reproduction's numbers carry error bars."""

import re

import pytest
from common import tonertu

from tonertu_fenicsx.support.error_bars import with_error_bar


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.75312, 0.0012, "0.753 ± 0.002"),
        (631.4, 23, "630 ± 30"),
        (80_000, 15_000, "80,000 ± 20,000"),
        (1.6183e-4, 3e-7, "(1.618 ± 0.003)e-4"),
        (-0.0004, 0.02, "0.000 ± 0.020"),
        (2.5, float("nan"), "2.5"),
    ],
)
def test_a_value_has_as_many_digits_as_its_error_allows(value, error, text):
    assert with_error_bar(value, error) == text


@pytest.mark.slow
def test_a_full_study_gives_a_bar_that_holds_the_truth(tmp_path):
    """The exact curves collapse, so all that is left of their difference is error."""
    printed = tonertu("reproduce", "cylinder", "-o", tmp_path).stdout
    value, error = map(float, re.search(r"they differ by \((\S+) ± (\S+)\)", printed).groups())
    assert value / 3 <= error <= 3 * value
