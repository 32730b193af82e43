"""How long a report on a whole network takes to open."""

import os

import fastdemand as fd
from tests.report.conftest import chromium  # noqa: F401
from tests.support.networks import MODEL, history
from tests.support.reports import network_of

MARKETS, MOST_SECONDS = int(os.environ.get("FASTDEMAND_BENCH_MARKETS", 300_000)), 2.0


def test_opening_a_report(benchmark, record, tmp_path, chromium):  # noqa: F811
    network = network_of(fd.estimate(history(), MODEL), MARKETS, "M")
    fd.report(network, page := tmp_path / "report.html")

    def opened():
        chromium.get(page.as_uri())
        assert chromium.execute_script("return document.querySelector('#market').offsetHeight")

    benchmark.pedantic(opened, setup=lambda: chromium.get("about:blank"), rounds=5)
    seconds = benchmark.stats.stats.median
    name = f"Opening a report on {MARKETS:,} markets in Chromium, over {MOST_SECONDS:g} s"
    record(
        name, seconds / MOST_SECONDS, at_most=1.0, seconds=seconds, baseline_seconds=MOST_SECONDS
    )
    print(f"{page.stat().st_size / 1e6:.1f} MB open in {seconds:.2f} s")
