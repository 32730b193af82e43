"""Fuzz a reader with atheris, with bounds checks on in every kernel.

python -m tests.fuzz parquet|csv CORPUS_FOLDER -max_total_time=600
"""

import importlib
import os
import pkgutil
import random
import sys
import tempfile
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import atheris

from fastdemand import _kernels

# atheris instruments whole packages, and Numba cannot compile what it adds. So kernels load first.
for module in pkgutil.walk_packages(_kernels.__path__, f"{_kernels.__name__}."):
    importlib.import_module(module.name)

with atheris.instrument_imports(include=["fastdemand"]):
    from tests.fuzz.targets import TARGETS


def in_place(content, most_bytes, seed):
    """Parquet finds everything by its offset, so moving bytes would only ever break the footer."""
    choices, content = random.Random(seed), bytearray(content)
    start, size = choices.randrange(len(content)), choices.choice([1, 1, 2, 4, 16])
    window = bytes(content[start : start + size])
    changed = atheris.Mutate(window, len(window))
    content[start : start + len(changed)] = changed
    return bytes(content)


def main(kind, corpus, *flags):
    seeds, read = TARGETS[kind]
    Path(corpus).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"a.{kind}")

        def one_input(content):
            file.write_bytes(content)
            read(file)

        for number, content in enumerate(seeds(file)):
            Path(corpus, f"seed-{number}").write_bytes(content)
            # Kernels compile here, where no time limit applies.
            one_input(content)
        mutator = {"custom_mutator": in_place} if kind == "parquet" else {}
        atheris.Setup([sys.argv[0], corpus, "-timeout=20", *flags], one_input, **mutator)
        atheris.Fuzz()


main(*sys.argv[1:])
