import numpy as np
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from benchmarks import peers, track
from tests.support.networks import history


def test_a_ratio_regresses_only_in_its_own_bad_direction():
    def run(speed_up, overhead):
        return {
            "speed-up": {"ratio": speed_up, "higher_is_better": True},
            "overhead": {"ratio": overhead, "higher_is_better": False},
        }

    assert track.regressions(run(90, 2.2), run(100, 2)) == []
    assert track.regressions(run(200, 3), run(100, 2)) == ["overhead"]
    assert track.regressions(run(70, 1), run(100, 2)) == ["speed-up"]


@pytest.mark.parametrize("method", ["em", "mle"])
def test_the_peers_compute_what_we_do(tmp_path, method):
    table = history(30, departures=20, most_flights=1)
    table = table.set_column(5, "availability", [np.ceil(table["availability"].to_numpy())])
    pq.write_table(table, source := tmp_path / "in.parquet")
    if method == "em":
        peers.pandas_job(source, tmp_path / "out.parquet", 0.5)
    else:
        peers.polars_job(source, tmp_path / "out.parquet", 0.5, (60, 4))
    keys = [("market", "ascending"), ("product", "ascending")]
    theirs = pq.read_table(tmp_path / "out.parquet").sort_by(keys)["demand"].to_numpy()
    ours = fd.estimate(table, fd.PrimaryDemand(market_share=0.5, method=method))
    ours = ours.products["demand"].to_numpy()
    known = np.isfinite(ours)
    assert known.mean() > 0.7
    np.testing.assert_allclose(theirs[known], ours[known], rtol=1e-4)
