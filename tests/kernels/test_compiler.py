import gc
import sys

import numpy as np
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
OTHER_VECTORS = "import sys\nsys.modules['fastdemand._kernels.compiler.intrinsics'] = None\n"
OTHER_LLVM = "import llvmlite.ir\nllvmlite.ir.IRBuilder.shuffle_vector = None\n"
EVERY_INTRINSIC = """
import numpy as np
from fastdemand._kernels.compiler import jit, lanes as v, scratch as s
from fastdemand._kernels.reading.parquet.bits import word_at

@jit.step
def use_each(values, places, text, memory, out):
    v.keep_loops_short()
    v.prefetch(values, 99)
    first, rest = v.load(values, 1), v.load_part(values, 8, 0.25)
    v.store(out, 0, v.where(first > 0.0, v.sqrt(v.size_of(first)), -1.0) + v.spread(2.0))
    octaves, mantissa = v.split_octaves(rest)
    v.store(out, 8, octaves * 10.0 + mantissa)
    sums, small = s.zeros(memory, 8, 11), s.empty(memory, 3)
    v.scatter_add(sums, places, 0, v.gather(values, places, 0))
    v.store_part(small, 0, first)
    v.copy_bytes(text[:3], text[5:])
    out[16], out[17], out[18] = v.total(rest), v.lane(first, 2), small[2] + sums[1, 10]
    out[19], out[20] = v.bits(first < 0.0), v.lowest_bit(40)
    out[21] = word_at(text, 1) >> np.uint64(32)
    out[22], out[23] = s.codes(memory, 2)[1], len(s.words(memory, 5))

def each(values, places, text, memory, out):
    use_each(values, places, text, memory, out)

for run in (jit.kernel(each), each):
    values, out = np.array([9, 4, -1, 16, -3, 1, 25, 36, 64, 3, 7.0]), np.zeros(24)
    places, text = np.array([0, 10, 3, 3, 5, 1, 2, 9], np.uint32), np.arange(10, dtype=np.uint8)
    run(values, places, text, s.Scratch(np.ones(200), np.zeros(1, np.int64)), out)
    print(*out)
print(jit._SHORTCUTS.intrinsics)
"""


def run_kernel(folder, before="", program=KERNEL):
    script = folder / "script.py"
    script.write_text(before + program)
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
    [
        ("", "True True True"),
        (OTHER_LINKING, "False True True"),
        (OTHER_SAVING, "False False True"),
        (OTHER_LLVM, "True True False"),
    ],
    ids=["the same", "other linking", "other saving", "other LLVM"],
)
def test_an_untested_numba_keeps_the_shortcuts_that_work(tmp_path, change, shortcuts):
    printed, log = run_kernel(tmp_path, FUTURE + change)
    assert printed == ["14.0", *shortcuts.split()]
    assert ("cannot be kept on disk" in log) == (change == OTHER_SAVING)
    assert ("fits will be slower" in log) == (change == OTHER_LLVM)


@pytest.mark.parametrize("change", ["", FUTURE + OTHER_VECTORS], ids=["hand-written", "plain"])
def test_each_intrinsic_compiles_to_what_python_makes_of_it(tmp_path, change):
    (*numbers, hand_written), _ = run_kernel(tmp_path, change, EVERY_INTRINSIC)
    compiled, interpreted = np.array(numbers, float).reshape(2, -1)
    assert hand_written == str(not change)
    np.testing.assert_allclose(compiled, interpreted)
    assert list(compiled[16:]) == [75.25, 16, 23, 0b1010, 3, 0x08020100, 0, 5]


def test_a_second_process_compiles_what_the_default_model_needs():
    """It finds them from a table of its own, whose types must be those of a real one."""
    program = """if True:
        import fastdemand as fd
        from fastdemand._engine.warm_up import tiny_history
        from fastdemand._kernels.compiler.tracing import kernels_called_by
        from fastdemand._simulation import travellers

        def needed(table):
            calls = kernels_called_by(lambda: fd.estimate(table))
            named = {(call.func.__self__.py_func, call.args) for call in calls}
            return {each for each in named if ".reading." not in each[0].__module__}

        real = needed(travellers.simulate(range(2), 1, departures=12).history)
        traced = needed(tiny_history(markets=2))
        assert len(traced & real) >= 0.8 * len(real) >= 10, real - traced
    """
    done = finished([sys.executable, "-c", program])
    assert done.returncode == 0, done.stderr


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
