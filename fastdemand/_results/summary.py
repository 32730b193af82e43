"""What a finished job says of itself."""

from dataclasses import asdict, dataclass
from typing import Any

from fastdemand._results.summary_text import describe, printable


@dataclass(frozen=True, kw_only=True, repr=False)
class Summary:
    """What `run` returns. Printing it gives the closing summary."""

    # The output folder, with the run date filled in.
    output: str
    run_date: str
    # Each result's manifest by its name: statuses, totals, repairs, warnings and timings.
    manifests: dict[str, dict[str, Any]]
    seconds: float
    # Tasks that an earlier, interrupted run had finished.
    resumed_tasks: int

    @property
    def invalid_share(self) -> float:
        """The largest share of `invalid` markets in any of the results."""
        counts = [manifest["statuses"] for manifest in self.manifests.values()]
        return float(max(each["invalid"] / sum(each.values()) for each in counts))

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"invalid_share": self.invalid_share}

    def __repr__(self) -> str:
        first = next(iter(self.manifests.values()))
        remarks = [f"{first['rows']:,} rows"]
        if first["regrouped_rows"]:
            remarks.append(f"{first['regrouped_rows']:,} regrouped")
        if self.resumed_tasks:
            remarks.append(f"{self.resumed_tasks:,} tasks kept from before")
        closing = f"Wrote {printable(self.output)} in {self.seconds:.1f} s ({', '.join(remarks)})."
        return "\n\n".join([*map(describe, self.manifests.values()), closing])
