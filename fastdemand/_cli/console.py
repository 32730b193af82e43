"""Progress and notices on standard error: a bar on a terminal, and plain lines in a log."""

from __future__ import annotations

import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fastdemand._engine.progress import Progress
from fastdemand._errors import FastdemandWarning
from fastdemand._results.summary_text import printable

_SECONDS_BEFORE_A_LINE, _SECONDS_BETWEEN_LINES = 1.0, 10.0
_SECONDS_BETWEEN_KERNELS = 4.0


def say(text: str) -> None:
    stamp = "" if sys.stderr.isatty() else time.strftime("%Y-%m-%d %H:%M:%S ")
    print(stamp + printable(text), file=sys.stderr, flush=True)


class _CompileNotice(logging.Handler):
    begun, due = 0, 0.0

    def emit(self, record: logging.LogRecord) -> None:
        if not self.begun:
            say("Compiling kernels for this machine. They are cached for later runs.")
        if time.monotonic() >= self.due:
            self.due = time.monotonic() + _SECONDS_BETWEEN_KERNELS
            if self.begun:
                kernel = record.getMessage().rpartition(".")[2]
                say(f"compile: {self.begun} done, now {kernel}")
        self.begun += 1


@contextmanager
def notices() -> Iterator[None]:
    """Say how compiling goes, and show warnings without their source lines."""

    def show(message: Any, *where: Any, **more: Any) -> None:
        say(f"warning: {message}")

    log, notice = logging.getLogger("fastdemand.compile"), _CompileNotice()
    log.setLevel(logging.INFO)
    log.addHandler(notice)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FastdemandWarning)
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(notice)


@contextmanager
def progress_display() -> Iterator[Callable[[Progress], None]]:
    if not sys.stderr.isatty():
        yield _log_lines()
        return
    from rich import progress as rich
    from rich.console import Console

    columns = "{task.description}", rich.BarColumn(), rich.MofNCompleteColumn()
    with rich.Progress(
        *columns, rich.TimeRemainingColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("plan", total=None)
        yield lambda at: bar.update(task, description=at.stage, completed=at.done, total=at.total)


def _log_lines() -> Callable[[Progress], None]:
    """A stage that ends within its first second gets no line."""
    stage, started, due = "", 0.0, 0.0

    def log(at: Progress) -> None:
        nonlocal stage, started, due
        now = time.monotonic()
        if at.stage != stage:
            stage, started, due = at.stage, now, now + _SECONDS_BEFORE_A_LINE
        if now >= due or (at.done == at.total and now >= started + _SECONDS_BEFORE_A_LINE):
            due = now + _SECONDS_BETWEEN_LINES
            say(f"{at.stage}: {at.done:,} of {at.total:,}")

    return log
