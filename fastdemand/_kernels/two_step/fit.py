"""The kernel of a default run: both steps, without the code of the other methods."""

import numpy as np

from fastdemand._kernels.compiler.jit import kernel
from fastdemand._kernels.markets.grid import Grid, count_in
from fastdemand._kernels.two_step.design import build_design
from fastdemand._kernels.two_step.records import EM, TwoStepInputs, TwoStepOptions, TwoStepOutputs
from fastdemand._kernels.two_step.report import report
from fastdemand._kernels.two_step.steps import fit_both_steps


@kernel
def fit_two_step(
    grid: Grid, inputs: TwoStepInputs, settings: TwoStepOptions, out: TwoStepOutputs
) -> None:
    """A market without sales keeps its NaNs."""
    for market in range(len(out.markets)):
        every_window = np.arange(count_in(grid.window_offsets, market))
        design = build_design(grid, inputs, settings, market, every_window)
        if design.windows.n_selling:
            state, progress = fit_both_steps(design, settings, inputs.shares[market], np.empty(0))
            report(grid, inputs, market, design, state, progress, settings.method != EM, out)
