"""Rerun the papers' experiments and print published figures beside measured ones."""

import argparse
import importlib
from pathlib import Path

NAMES = sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py"))

parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; all by default")
parser.add_argument("--quick", action="store_true", help="few samples: shows that it runs")
arguments = parser.parse_args()
for name in arguments.names or NAMES:
    if name not in NAMES:
        parser.error(f"there is no experiment {name!r}")
    print(f"\n## {name}")
    importlib.import_module(f"benchmarks.papers.{name}").main(quick=arguments.quick)
