"""An interval is never rounded away."""

import pytest

from flexenv.evaluation.tables import format_headline, format_intervals


def estimate(mean, half):
    return {"mean": mean, "low": mean - half, "high": mean + half}


@pytest.mark.parametrize(
    ("mean", "half", "expected"),
    [
        (1.25, 0.11, "+1.25 ± 0.11"),
        (0.52, 0.004, "+0.520 ± 0.004"),
        (0.00031, 0.00002, "+0.00031 ± 0.00002"),
        (0.002, 0.0, "+0.002 ± 0"),
        (0.0, 0.0, "same"),
        (2e-9, 1e-9, "same"),
    ],
)
def test_a_paired_difference_gets_the_decimals_that_it_needs(mean, half, expected):
    results = [
        {
            "policy": name,
            "diverged": None,
            "metrics": {"cost": estimate(15.8 + difference["mean"], 0.12)},
            "difference": {"to": "a", **difference},
        }
        for name, difference in (("a", estimate(0, 0)), ("b", estimate(mean, half)))
    ]
    assert [difference for _, difference in format_headline(results, "cost")] == ["best", expected]


def test_so_does_any_other_figure():
    column = [estimate(1200.4, 3.2), estimate(1100.02, 0.03), estimate(1000, 0)]
    assert format_intervals(column) == ["1,200 ± 3", "1,100.02 ± 0.03", "1,000 ± 0"]
