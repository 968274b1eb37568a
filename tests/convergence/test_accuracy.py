"""The error that `converge` reports is the true one, and an accuracy that it accepts is met."""

import pytest
from true_errors import reported_and_true


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "accuracy"),
    [
        *[(name, None) for name in ("transient", "front", "channel", "band")],
        ("transient", 1e-2),
        ("transient", 1e-3),
        ("front", 1e-2),
        ("channel", 1e-3),
        ("channel", 1e-5),
        ("band", 1e-2),
    ],
)
def test_the_reported_error_is_within_a_factor_of_two(tmp_path, name, accuracy):
    reported, true, _ = reported_and_true(name, tmp_path, accuracy)
    assert true / 2 < reported < 2 * true
    assert accuracy is None or true <= 1.5 * accuracy
