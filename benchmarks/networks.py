"""The simulated networks that whole jobs are timed on, and the least time it takes to read them."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow.parquet as pq

import fastdemand as fd
from fastdemand._base.location import locate
from fastdemand._kernels.compiler.cache import source_digest
from fastdemand._simulation import airline, network
from fastdemand._simulation.travel import booking

# The size of the airline example in Vulcano, van Ryzin and Ratliff: 1,155 rows a market.
UNIFORM = {"departures": 11, "periods": 7, "classes": 15, "most_flights": 1}
LONG_TAILED = {}
THREADS = 2
GIVEN_SHARE = fd.PrimaryDemand(market_share=0.5)
KEPT = Path(__file__).parents[1] / ".benchmarks" / "networks"


def simulated(markets, sizes, by="market"):
    """Kept between runs, until the simulator changes."""
    version = "".join(source_digest(Path(each.__file__))[:4] for each in (airline, network))
    shape = "x".join(map(str, sizes.values())) or "long-tailed"
    folder = KEPT / f"{shape}-{markets}-{by}-{version}"
    if not (folder / "_SUCCESS").exists():
        network.write_network(locate(folder), markets, by=by, overwrite=True, **sizes)
        (folder / "_SUCCESS").touch()
    return folder


def travelling(markets):
    """1,120 rows a market: 14 departures, 10 periods and 8 classes, with about 130 sales."""
    folder = KEPT / f"travellers-{markets}-{source_digest(Path(booking.__file__))[:4]}"
    if not (folder / "_SUCCESS").exists():
        settings = {"design": "travellers", "departures": 14, "sales": 130.0}
        network.write_network(locate(folder), markets, overwrite=True, **settings)
        (folder / "_SUCCESS").touch()
    return folder


def history_files(folder):
    return sorted(file for file in folder.rglob("*.parquet") if file.parent.name != network.TRUTH)


def read_floor(folder, columns=None, text=("market", "product")):
    """Row group by row group, keeping nothing, which is the quickest way that PyArrow has."""

    def read(path):
        file = pq.ParquetFile(path, read_dictionary=text)
        for group in range(file.num_row_groups):
            file.read_row_group(group, columns, use_threads=False)

    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(read, history_files(folder)))
