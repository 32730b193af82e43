"""`fastdemand compile`."""

import time
from collections.abc import Callable
from functools import partial
from typing import Annotated

import typer

from fastdemand._models.registry import MODELS, model_class


def command(
    model: Annotated[
        list[str] | None,
        typer.Option(help=f"One of {', '.join(MODELS)}; repeat for more. Default: all."),
    ] = None,
) -> None:
    """Compile the kernels that `run` uses, so that no job has to.

    They are cached in FASTDEMAND_CACHE_DIR, or else beside the package, for this kind of processor.
    """
    from fastdemand._decisions.steps.warm_up import warm_up_decisions
    from fastdemand._engine.warm_up import warm_up, warm_up_engine
    from fastdemand._prepare.batch.warm_up import warm_up_preparing

    # Models first, so that commands started together for several do not all begin alike.
    steps: dict[str, Callable[[], None]] = {
        kind: partial(warm_up, model_class(kind)) for kind in model or MODELS
    }
    steps |= {"reading": warm_up_engine, "preparing": warm_up_preparing}
    if not model or "auto" in model:
        steps["decisions"] = warm_up_decisions
    for name, compile_kernels in steps.items():
        started = time.perf_counter()
        compile_kernels()
        print(f"{name}: ready in {time.perf_counter() - started:.1f} s", flush=True)
