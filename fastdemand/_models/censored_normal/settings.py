"""The settings of censored-normal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

from fastdemand._models.normal import NormalModel
from fastdemand._settings import require, setting

# Rank i of n is plotted at the probability (i - offset) / (n + 1 - 2 offset).
PLOTTING_OFFSETS = {"bracket-median": 0.5, "cryer": 0.0, "neter": 0.375}


@dataclass(frozen=True, kw_only=True)
class CensoredNormalSettings(NormalModel):
    _kind: ClassVar[str] = "censored-normal"

    method: Literal[
        "mle", "em", "normal-scores", "hazard", "kaplan-meier", "projection", "naive"
    ] = setting("mle", "How to estimate each series.")
    positions: Literal["bracket-median", "cryer", "neter"] = setting(
        "bracket-median", "Plotting positions of the normal-scores method."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.positions == "bracket-median" or self.method == "normal-scores",
            f"positions is {self.positions!r}, which the method {self.method!r} does not use. "
            "Leave it out, or choose the method 'normal-scores'.",
        )
