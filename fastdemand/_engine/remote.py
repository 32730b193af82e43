"""The function that a cluster's workers run."""

import pickle
from typing import Any

from fastdemand._base.urls import reason
from fastdemand._errors import FastdemandError, RunError
from fastdemand._version import __version__


def call(version: str, job: bytes, task: bytes, *partitions: Any) -> Any:
    """A failure is returned, not raised: Dask would log the arguments, credentials and all."""
    if version != __version__:
        return RunError(
            f"A worker has fastdemand {__version__}, and this process {version}. "
            "Install the same version everywhere."
        )
    try:
        from fastdemand._engine.tasks import attempt

        return attempt(pickle.loads(job), *pickle.loads(task), *partitions)
    except FastdemandError as error:
        return type(error)(str(error))
    except Exception as error:
        return RunError(f"A task failed on its worker with {type(error).__name__}: {reason(error)}")
