"""What every model is: a frozen dataclass of settings that can fit a batch."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

from fastdemand._batches.rules import Rule
from fastdemand._errors import SettingsError
from fastdemand._settings import check_settings, require, setting

if TYPE_CHECKING:
    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.fit import Fit


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    # As given to --model.
    _kind: ClassVar[str]
    # Choice models take a closed row with sales as open, and need some sign of closures.
    _is_choice: ClassVar[bool]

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

    def _settings(self) -> dict[str, Any]:
        """The model as a manifest or job file holds it."""
        return {"model": self._kind, **asdict(self)}

    @classmethod
    def _setting_names(cls) -> list[str]:
        return [each.name for each in fields(cls)]

    def _rules(self, roles: Collection[str]) -> dict[str, Rule]:
        """The numeric columns to read, given the roles that the input has.

        A key is `price` or `duration` for those roles, or else the name of an input column. It is
        also the key of the column in `MarketBatch.values`.
        """
        return {}

    def _repairs(self) -> list[str]:
        """The kinds of row, among `MarketBatch.row_counts`, that this model reads as repaired."""
        return ["negative_sales", *(["closed_with_sales"] if self._is_choice else [])]

    def _warnings(self) -> list[str]:
        """Doubts about the settings, for the summary of a run."""
        return []

    @abstractmethod
    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        """Fit every market of the batch. Import kernels here, so that only a fit loads Numba."""
