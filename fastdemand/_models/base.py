"""What every model is: a frozen dataclass of settings that fits a batch and answers for its fit.

Methods import what they need when called, so that listing a model's flags loads no NumPy or Numba.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import asdict, dataclass, fields
from enum import Enum
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_args

from fastdemand._batches.rules import Rule
from fastdemand._errors import InputError, SettingsError
from fastdemand._models.common.learned import Learned
from fastdemand._settings import check_settings, require, setting, setting_types

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.faults import Rejected
    from fastdemand._batches.fit import Fit
    from fastdemand._models.common.cells import Cells
    from fastdemand._models.common.choice import Choice
    from fastdemand._models.common.demand import Demand
    from fastdemand._models.common.estimates import Estimates
    from fastdemand._models.common.layout import ResultLayout
    from fastdemand._models.common.network import NetworkSampler


class Ability(Enum):
    """What only some models can do. The value completes "A result of this model does not ..."."""

    CHOICE = "say how customers choose"
    SELL_UP_CURVE = "say how many customers would pay a higher fare"
    PREDICTED_SALES = "predict each product's share of a window's sales"
    PROFILE_LIKELIHOOD = "have a profile likelihood"
    NORMAL_SERIES = "have a normal distribution for each series"
    SHOCK_CORRELATIONS = "have correlations between the shocks of products"


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    # As given to --model.
    _kind: ClassVar[str]
    _abilities: ClassVar[frozenset[Ability]] = frozenset()
    # No setting: `_with_learned` gives a copy its own.
    _learned: ClassVar[Learned] = Learned()

    name: str | None = setting(None, "Folder of the result in the output. Default: the model.")
    bootstrap: int = setting(0, "Resamples of departures for standard errors and intervals.")
    seed: int = setting(0, "Seed of the bootstrap. Each market mixes it with its own key.")

    def __post_init__(self) -> None:
        check_settings(self)
        require(
            self.bootstrap == 0 or 2 <= self.bootstrap <= 100_000,
            f"bootstrap is {self.bootstrap}. Give 0 for none, or 2 to 100000; 200 is usual.",
        )
        require(0 <= self.seed < 2**63, f"seed is {self.seed}. Give a number from 0 to 2**63 - 1.")
        name = self._result_name
        if not name[:1].isalnum() or not all(c.isalnum() or c in "-_." for c in name):
            raise SettingsError(
                f"The name {name!r} cannot name a folder. Use letters, digits, '-', '_' and '.', "
                "and start with a letter or digit."
            )

    @property
    def _result_name(self) -> str:
        return self._kind if self.name is None else self.name

    @property
    def _is_choice(self) -> bool:
        """Choice models take a closed row with sales as open, and need some sign of closures."""
        return Ability.CHOICE in self._abilities

    @property
    def _learns_calendar(self) -> bool:
        """Whether markets share a calendar, even with no events to learn."""
        return False

    @property
    def _label(self) -> str:
        """As `compare` names it."""
        method = getattr(self, "method", None)
        return self.name or (f"{self._kind}:{method}" if method else self._kind)

    def _settings(self) -> dict[str, Any]:
        """The model as a manifest or job file holds it."""
        return {"model": self._kind, **asdict(self)}

    @classmethod
    def _setting_names(cls) -> list[str]:
        return [each.name for each in fields(cls)]

    @classmethod
    def _variants(cls) -> list[dict[str, Any]]:
        """Settings that between them reach every kernel. `check` tries the first."""
        methods = get_args(setting_types(cls).get("method"))
        return [{"method": method} for method in methods] or [{}]

    @classmethod
    def _compared(cls, market_share: float | str | None) -> list[dict[str, Any]]:
        """The settings with which `compare` runs this model by default, if at all."""
        return [{}]

    def _rules(self, roles: Collection[str]) -> dict[str, Rule]:
        """The numeric columns to read, given the roles that the input has.

        A key is `price` or `duration` for those roles, or else the name of an input column. It is
        also the key of the column in `MarketBatch.values`.
        """
        return {}

    def _lacks(self, roles: Collection[str]) -> str:
        """Why an input with these roles cannot be fitted at all, and the remedy."""
        return ""

    def _require(self, roles: Collection[str]) -> None:
        if problem := self._lacks(roles):
            raise InputError(problem)

    def _fit_prior(self, network: NetworkSampler) -> Model:
        """The model that will fit the markets, with its prior in `_learned`."""
        return self

    def _with_learned(self, learned: Learned) -> Self:
        model = copy(self)
        object.__setattr__(model, "_learned", learned)
        return model

    def _faults(self, batch: MarketBatch) -> list[Rejected]:
        """Markets that are `invalid` for this model though they break no rule of a column."""
        return []

    def _repairs(self) -> list[str]:
        """The kinds of row, among `MarketBatch.row_counts`, that this model reads as repaired."""
        return ["negative_sales", *(["closed_with_sales"] if self._is_choice else [])]

    def _warnings(self) -> list[str]:
        """Warnings about the settings, for the summary of a run."""
        return []

    def _fit_warnings(self, sums: Mapping[str, float]) -> list[str]:
        """Warnings about a whole run, given the totals of `Fit.sums` over its batches."""
        return []

    def _account(self) -> dict[str, Any]:
        """Further keys of the manifest. `account` lists labels and sentences for the summary."""
        return self._learned.account()

    def _network_tables(self) -> dict[str, pa.Table]:
        """Small tables of the whole run, which have no market's keys."""
        return self._learned.tables

    def _obstacles(self, batch: MarketBatch) -> dict[str, np.ndarray]:
        """For `check`: by reason, the markets that plainly cannot have a full answer."""
        return {}

    def _advice(self, roles: Collection[str]) -> str:
        """For `check`: what to know before choosing this model for an input with these roles."""
        return ""

    @abstractmethod
    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        """Fit every market of the batch. Import kernels here, so that only a fit loads Numba."""

    def _expected_sales(self, batch: MarketBatch, fit: Fit, cells: Cells) -> np.ndarray:
        """Each cell's sales under its availability, by a fit of some of the batch's departures."""
        from fastdemand._models.common.cells import independent_sales

        return independent_sales(batch, fit, cells)

    def _demand(self, layout: ResultLayout) -> Demand:
        """A departure's demand, for forecasts and limits."""
        from fastdemand._models.common.demand import Demand, independent_series

        usual = independent_series(layout, is_count=self._is_choice)
        return Demand(layout=layout, usual=usual, is_count=self._is_choice)

    def _choice(self, estimates: Estimates) -> Choice:
        """Called only with `Ability.CHOICE`. The default needs a `weight` for each product."""
        from fastdemand._models.common.logit import Logit

        return Logit(estimates)
