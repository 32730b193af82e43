import shutil
import signal
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from tests.support.networks import MODEL, assert_same, assert_tidy, history, write_files
from tests.support.processes import FASTDEMAND, finished

DRIVER = [sys.executable, Path(__file__).with_name("signalled_driver.py")]
FLAGS = ["--market-share", "0.5", "--workers", "1"]


@pytest.mark.parametrize(
    ("name", "moment", "overwriting", "least_kept"),
    [
        ("SIGKILL", ["create", "/staged/", 2], False, 1),
        ("SIGKILL", ["create", "/periods/part-", 3], True, 4),
        ("SIGKILL", ["move", "/periods/part-", 2], False, 8),
        ("SIGKILL", ["move", "/products/part-", 1], True, 8),
        ("SIGKILL", ["create", "/_SUCCESS", 1], True, 8),
        ("SIGTERM", ["create", "/markets/part-", 2], False, 3),
        ("SIGINT", ["create", "/staged/", 2], True, 1),
    ],
    ids=["regrouping", "fitting", "moving-in", "moving-out", "marking", "terminated", "ctrl-c"],
)
def test_a_stopped_driver_is_resumed(
    tmp_path, dated_network, name, moment, overwriting, least_kept
):
    output, earlier = tmp_path / "out", None
    if overwriting:
        fd.run(history(), output, fd.PrimaryDemand(market_share=0.2))
        earlier = fd.read(output)
    stopped = finished(
        [*DRIVER, name, *moment, "run", dated_network.folder, output, *FLAGS, "--overwrite"]
    )
    number = getattr(signal, name)
    assert stopped.returncode == (-number if name == "SIGKILL" else 128 + number), stopped.stderr
    if name != "SIGKILL":
        assert "--resume" in stopped.stderr
        assert "Traceback" not in stopped.stderr
    if earlier:
        assert_same(fd.read(output), earlier)
    else:
        with pytest.raises(fd.InputError, match="not a finished result"):
            fd.read(output)
    assert fd.run(dated_network.folder, output, MODEL, resume=True).resumed_tasks >= least_kept
    assert_same(fd.read(output), dated_network.expected)
    assert_tidy(output)


def assert_fails_naming(command, output, code, file):
    failed = finished(command)
    assert failed.returncode == code
    assert str(file) in failed.stderr
    assert "Traceback" not in failed.stderr
    assert not list(output.rglob("_SUCCESS"))


@pytest.mark.parametrize("fault", ["truncated", "damaged", "column missing"])
def test_a_bad_file_is_named(tmp_path, fault):
    bad = write_files(history(), tmp_path / "in", 3) / "1.parquet"
    content = bad.read_bytes()
    if fault == "column missing":
        pq.write_table(pq.read_table(bad).drop_columns("sales"), bad)
    else:
        bad.write_bytes(
            content[:900] if fault == "truncated" else content[:4] + bytes(400) + content[404:]
        )
    command = [*FASTDEMAND, "run", tmp_path / "in", tmp_path / "out", *FLAGS, "--retries", "0"]
    assert_fails_naming(command, tmp_path / "out", 2, bad)


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a shell with ulimit")
def test_a_failing_write_is_named(tmp_path):
    source = write_files(history(), tmp_path / "in", 3)
    fd.estimate(source, MODEL)
    small_files = ["sh", "-c", 'ulimit -f 4; exec "$@"', "sh"]
    command = [*small_files, *FASTDEMAND, "run", source, tmp_path / "out", *FLAGS, "--retries", "0"]
    assert_fails_naming(command, tmp_path / "out", 1, "markets/part-00000")
