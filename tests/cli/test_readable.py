import math

import pytest

from iorjax._cli.commands.fit.report import with_bounds


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ((2080, 447.3, math.inf), "2100 (at least 440)"),
        ((2.748, 0, math.inf), "2.7 (no bounds)"),
        ((50.134, 49.86, 50.41), "50.1 (49.8 to 50.5)"),
        ((1.234e-5, 0, 3.01e-3), "1.2e-05 (0 to 0.0031)"),
        ((math.nan, 6000, 73150), "past the data (6000 to 74000)"),
        ((1234.5,), "1230"),
    ],
)
def test_a_figure_has_the_digits_that_its_bounds_justify(figures, expected):
    assert with_bounds(*figures) == expected


def test_a_mean_is_not_rounded_past_its_last_age():
    assert with_bounds(1003.2, 571, 1007.3, up_to=1007.38) == "1000 (570 to 1007.38)"
    assert with_bounds(math.nan, 994.2, 1000, up_to=1000) == "unknown (994.2 to 1000)"
