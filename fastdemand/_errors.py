"""Faults of a whole call. A fault of one market is a status, never an exception."""

from collections.abc import Iterable


class FastdemandError(Exception):
    """Base of every error that fastdemand raises on purpose."""


class SettingsError(FastdemandError, ValueError):
    """A setting, flag or job file is wrong."""


class InputError(FastdemandError):
    """The input, or a stored result, cannot be read or used."""


class RunError(FastdemandError):
    """The job could not finish: the cluster or the output failed."""


class FastdemandWarning(UserWarning):
    """The result stands, but something about the data or the settings deserves a look."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them all."""
    from difflib import get_close_matches

    choices = list(known)
    nearest = get_close_matches(word, choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices)}."
