"""How far a job has come."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """Passed to the `progress` callback of `run`, in the calling thread."""

    # In order, any of: scan, regroup, merge, fit, fit regrouped, commit.
    stage: str
    # Tasks of this stage. Those that a resumed run had finished count as done.
    done: int
    total: int
