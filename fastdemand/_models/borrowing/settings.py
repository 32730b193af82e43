"""The settings of the models that can borrow."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from fastdemand._models.base import Model
from fastdemand._settings import require, setting


def ladder_setting() -> Any:
    return setting(
        (),
        "A product column that tells flights apart. Default: the one that a prepared history "
        "records, or else flights are told by their equal fares.",
    )


@dataclass(frozen=True, kw_only=True)
class Learning(Model):
    groups: tuple[str, ...] = setting(
        (), "A column, constant in a market, whose values each get a prior; repeat for more."
    )
    prior: str | None = setting(None, "The folder of an earlier result, whose prior is used.")

    def __post_init__(self) -> None:
        if isinstance(self.prior, os.PathLike):
            object.__setattr__(self, "prior", os.fspath(self.prior))
        super().__post_init__()

    @property
    def _learns_calendar(self) -> bool:
        return True

    def _settings(self) -> dict[str, Any]:
        from fastdemand._base.urls import redact

        return super()._settings() | {"prior": self.prior and redact(self.prior)}


@dataclass(frozen=True, kw_only=True)
class Borrowing(Learning):
    borrow: bool | None = setting(
        None,
        "Learn a prior, party size and the calendar from the network. "
        "Default: yes, unless a market share is given.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.borrow is not False or not (self.groups or self.prior),
            "groups and prior are for borrowing. Leave them out, or leave out borrow=False.",
        )

    @property
    def _learns_calendar(self) -> bool:
        return self._borrows

    @property
    def _borrows(self) -> bool:
        return self.borrow is not False
