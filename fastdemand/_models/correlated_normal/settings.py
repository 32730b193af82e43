"""The settings of correlated-normal."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Literal

from fastdemand._batches.rules import Rule
from fastdemand._models.normal import NormalModel
from fastdemand._settings import require, setting

# The time of a fit grows with the cube of its products: at this many it takes about ten seconds.
MOST_PRODUCTS = 200


@dataclass(frozen=True, kw_only=True)
class CorrelatedNormalSettings(NormalModel):
    _kind: ClassVar[str] = "correlated-normal"

    method: Literal["ml", "paper"] = setting(
        "ml", "Approximate maximum likelihood, or the published iteration."
    )
    shocks: Literal["full", "diagonal", "equicorrelated"] = setting(
        "full", "How the shocks of products are correlated: freely, not at all, or all alike."
    )
    errors: Literal["equal", "per-product"] = setting(
        "equal", "One error variance for the market, or one for each product."
    )
    covariates: tuple[str, ...] = setting(
        (), "A numeric column that moves mean demand; repeat for more."
    )
    shock_weights: str | None = setting(
        None, "Column with the weight of the shock in each product and period. Default: 1."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            len(set(self.covariates)) == len(self.covariates),
            f"covariates is {self.covariates!r}. Name each column once.",
        )

    def _rules(self, roles: Collection[str]) -> dict[str, Rule]:
        weights = () if self.shock_weights is None else (self.shock_weights,)
        return dict.fromkeys((*self.covariates, *weights), Rule.FINITE_WHERE_OPEN)
