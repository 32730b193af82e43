"""How far a job has come."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """Passed to the `progress` callback of `run`, in the calling thread."""

    # Such as scan, regroup, merge, learn, fit, fit regrouped or commit.
    stage: str
    # Tasks of this stage. Those that a resumed run had finished count as done.
    done: int
    total: int
