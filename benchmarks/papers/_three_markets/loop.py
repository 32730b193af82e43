"""The closed loop: each carrier learns from its own sales, sets limits, sells, and learns again."""

from typing import NamedTuple

import numpy as np

from benchmarks.papers._three_markets.controls import NoControl
from benchmarks.papers._three_markets.network import draw_travellers
from benchmarks.papers._three_markets.selling import Books, sell

# Carriers learn from their last 26 departures, and do so again after every 13.
HISTORY, ROUND = 26, 13


class Design(NamedTuple):
    replicas: int
    # Rounds sold while the carriers settle, and rounds counted after those.
    settling: int
    counted: int
    seed: int = 0


def play(rules, kinds, design):
    """Each carrier's books over the counted rounds.

    The travellers depend on the design alone. The first history is sold with no control.
    """
    controls = [kind(rules, design.replicas) for kind in kinds]
    kept, rounds = HISTORY // ROUND, []
    for number in range(kept + design.settling + design.counted):
        learning = number >= kept
        for carrier, control in enumerate(controls if learning else ()):
            control.learn(_joined(rounds[-kept:], carrier))
        travellers = draw_travellers(rules, ROUND * design.replicas, (design.seed, number))
        rounds.append(sell(travellers, rules, controls if learning else [NoControl()] * len(kinds)))
    return [_joined(rounds[-design.counted :], carrier) for carrier in range(len(kinds))]


def _joined(rounds, carrier):
    return Books(*map(np.concatenate, zip(*(each[carrier] for each in rounds), strict=True)))
