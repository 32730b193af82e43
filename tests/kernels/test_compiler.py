import gc
import sys

import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._models.registry import MODELS
from fastdemand._simulation import travellers
from tests.support.processes import finished

KERNEL = """
import logging
import numpy as np
from fastdemand._kernels.compiler import jit

logging.basicConfig(level=logging.INFO)

@jit.step
def square(value):
    return value * value

@jit.kernel
def sum_of_squares(values):
    total = 0.0
    for value in values:
        total += square(value)
    return total

print(sum_of_squares(np.arange(4.0)), *jit._SHORTCUTS)
"""
FUTURE = "import numba\nnumba.version_info = numba.version_info._replace(short=(9, 0))\n"
OTHER_LINKING = "import sys\nsys.modules['fastdemand._kernels.compiler.linking'] = None\n"
OTHER_SAVING = "del numba.core.compiler.CompileResult._rebuild\n"


def run_kernel(folder, before=""):
    script = folder / "script.py"
    script.write_text(before + KERNEL)
    done = finished([sys.executable, script], FASTDEMAND_CACHE_DIR=folder / "cache")
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


def test_a_damaged_kernel_is_compiled_again_and_mended(tmp_path):
    run_kernel(tmp_path)
    (cached,) = (tmp_path / "cache").iterdir()
    content = bytearray(cached.read_bytes())
    machine_code = content.index(b"\x7fELF") if b"\x7fELF" in content else 100
    content[machine_code + 64 : machine_code + 576] = bytes(512)
    cached.write_bytes(content)
    for compiles in (True, False):
        printed, log = run_kernel(tmp_path)
        assert printed[0] == "14.0"
        assert ("Compiling" in log) == compiles


@pytest.mark.parametrize(
    ("change", "shortcuts"),
    [("", ["True", "True"]), (OTHER_LINKING, ["False", "True"]), (OTHER_SAVING, ["False"] * 2)],
    ids=["the same", "other linking", "other saving"],
)
def test_an_untested_numba_keeps_the_shortcuts_that_work(tmp_path, change, shortcuts):
    printed, log = run_kernel(tmp_path, FUTURE + change)
    assert printed == ["14.0", *shortcuts]
    assert ("cannot be kept on disk" in log) == (change == OTHER_SAVING)


@pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
@pytest.mark.parametrize("kind", MODELS)
def test_no_kernel_keeps_its_arrays(kind):
    """A step has no reference counting, so one that calls a helper would leak the whole grid."""
    history = travellers.simulate(range(6), 1, departures=12).history

    def held_after_a_fit():
        fd.estimate(history, MODELS[kind](), detail=True)
        gc.collect()
        return pa.total_allocated_bytes()

    assert held_after_a_fit() >= held_after_a_fit()
