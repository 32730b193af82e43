"""The closed loop of benchmarks/papers, in small."""

import pytest

from benchmarks.papers._three_markets.loop import Design
from benchmarks.papers.three_markets import PASSENGERSIM, outcome


@pytest.mark.parametrize(
    ("rules", "control", "design", "tolerance"),
    [
        ("no restrictions", "no control", Design(replicas=20, settling=0, counted=4), 0.01),
        ("restrictions", "standard", Design(replicas=30, settling=1, counted=2), 0.02),
    ],
)
def test_the_simulator_earns_what_passengersim_does(rules, control, design, tolerance):
    revenue, _ = outcome(design, rules, control, control)
    assert revenue.mean() == pytest.approx(PASSENGERSIM[rules, control], rel=tolerance)
