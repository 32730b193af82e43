"""Print the last saved benchmark run beside the one before, and fail if a ratio has regressed."""

import argparse
import json
import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "performance.md"
# Ratios within one run move by about a tenth from run to run on a quiet machine.
ALLOWED_WORSENING = 1.25
STAGES = ("read", "regroup", "pack", "fit", "tabulate", "write")


def results(run):
    return {each["extra_info"]["name"]: each["extra_info"] for each in run["benchmarks"]}


def worsening(now, before):
    change = now["ratio"] / before["ratio"]
    return 1 / change if now["higher_is_better"] else change


def regressions(latest, earlier):
    both = [name for name in latest if name in earlier]
    return [name for name in both if worsening(latest[name], earlier[name]) > ALLOWED_WORSENING]


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def amount(result, prefix=""):
    if f"{prefix}bytes" in result:
        return f"{result[f'{prefix}bytes'] / 1e6:,.0f} MB"
    seconds = result[f"{prefix}seconds"]
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(seconds * 1e3)} ms"


def rate(result):
    if not result.get("units"):
        return ""
    rounded = float(f"{result['units'] / result['seconds']:.3g}")
    return f"{rounded:,.0f}"


def spread(result):
    return " to ".join(map(figure, result.get("spread", ())))


def misses(found):
    def is_missed(result):
        least, most = result["at_least"] or 0.0, result["at_most"] or float("inf")
        return not least <= result["ratio"] <= most

    return [
        [name, figure(result["ratio"]), figure(result["at_least"] or result["at_most"])]
        for name, result in found.items()
        if is_missed(result)
    ]


def table(header, rows):
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def describe(runs):
    """The latest figure of each benchmark, so that one can be run again by itself."""
    machine = runs[-1]["machine_info"]
    found = {name: result for run in runs for name, result in results(run).items()}
    ratios = [
        [
            name,
            f"{figure(result['ratio'])}×",
            spread(result),
            amount(result),
            amount(result, "baseline_"),
            rate(result),
        ]
        for name, result in found.items()
    ]
    stages = [
        [
            name.partition(", over")[0],
            *(f"{1e6 * each['stages'][s] / each['units']:.1f}" for s in STAGES),
        ]
        for name, each in found.items()
        if "stages" in each and each["units"] and name.endswith("read floor")
    ]
    return "\n\n".join(
        [
            f"Measured by `make bench` on {machine['cpu']['count']} cores of "
            f"{machine['cpu']['brand_raw']}, {machine['system']}, "
            f"Python {machine['python_version']}.",
            table(
                ["Benchmark", "Ratio", "Turns", "Ours", "Baseline", "Markets or series a second"],
                ratios,
            ),
            "Where a thread's time goes, in microseconds a market:",
            table(["Job", *STAGES], stages),
        ]
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.track", description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"also put the tables in {PAGE.name}")
    arguments = parser.parse_args()
    files = sorted((ROOT / ".benchmarks").glob("*/*.json"), key=lambda file: file.stat().st_mtime)
    if not files:
        sys.exit("No run is saved yet. Start one with: make bench")
    runs = [json.loads(file.read_text(encoding="utf-8")) for file in files]
    print(text := describe(runs))
    if arguments.write:
        marked = r"(?s)(?<=<!-- generated -->\n).*(?=\n<!-- end -->)"
        page = re.sub(marked, lambda _: text, PAGE.read_text(encoding="utf-8"))
        PAGE.write_text(page, encoding="utf-8")
    latest = results(runs[-1])
    earlier = {name: result for run in runs[:-1] for name, result in results(run).items()}
    if missed := misses(latest):
        print("\n" + table(["Short of its target", "Ratio", "Target"], missed))
    regressed = regressions(latest, earlier)
    changes = [
        [
            name,
            figure(earlier[name]["ratio"]),
            figure(latest[name]["ratio"]),
            "regressed" * (name in regressed),
        ]
        for name in latest
        if name in earlier
    ]
    print("\n" + (table(["Ratio", "Before", "Now", ""], changes) if changes else "No earlier run."))
    sys.exit(f"{len(regressed)} of the ratios regressed." if regressed else 0)


if __name__ == "__main__":
    main()
