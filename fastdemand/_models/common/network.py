"""What a prior is fitted to: samples of the network. A sampler only reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    import numpy as np

    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.faults import Rejected
    from fastdemand._batches.rules import Rule
    from fastdemand._input.reader import Reader
    from fastdemand._models.common.estimates import Estimates

NO_GROUP = -1


class Groups(NamedTuple):
    """The group of every market. One whose rows name several groups has NO_GROUP."""

    names: list[str]
    # Sorted hashes of the markets' keys, and each one's place in `names`.
    hashes: np.ndarray
    places: np.ndarray

    def of(self, batch: MarketBatch) -> np.ndarray:
        import numpy as np

        hashes = batch.seeds(0)
        found = np.minimum(np.searchsorted(self.hashes, hashes), len(self.hashes) - 1)
        return np.where(self.hashes[found] == hashes, self.places[found], NO_GROUP)


class Links(NamedTuple):
    """For each leg of each path of a batch."""

    market: np.ndarray
    leg: np.ndarray
    day_offset: np.ndarray
    # The share of the market's sales that are on the path.
    share: np.ndarray


class MarketValidator(Protocol):
    """The part of a model that says which markets are invalid for it."""

    @property
    def _is_choice(self) -> bool: ...

    def _rules(self, roles: Collection[str]) -> dict[str, Rule]: ...

    def _faults(self, batch: MarketBatch) -> list[Rejected]: ...


class NetworkSampler(ABC):
    reader: Reader
    # How many snapshots a departure has, or 0 if availability does not come from snapshots.
    snapshots: int

    @property
    @abstractmethod
    def has_itineraries(self) -> bool: ...

    @abstractmethod
    def links(self, batch: MarketBatch) -> Links | None:
        """None if no itinerary names one of its markets."""

    @abstractmethod
    def sample(self, model: MarketValidator) -> MarketBatch | None:
        """A bounded number of markets, chosen by key, less those invalid for the model."""

    @abstractmethod
    def groups(self, columns: tuple[str, ...]) -> Groups: ...

    @abstractmethod
    def group_samples(
        self, model: MarketValidator, columns: tuple[str, ...], least_markets: int
    ) -> Iterator[tuple[str, MarketBatch]]:
        """As `sample`, for each group that has enough markets."""

    @abstractmethod
    def earlier(self, name: str, path: str | None) -> Estimates | None:
        """What the result of this name learned before it was interrupted, or else the result at
        `path`. It has a manifest and the tables of the whole network.
        """
