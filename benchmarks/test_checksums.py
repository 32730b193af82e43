"""What verifying costs. It is less than the noise between two runs, so it is timed directly."""

import os
import time
import zlib

import pyarrow as pa
import pyarrow.parquet as pq

import fastdemand as fd
from benchmarks.networks import THREADS
from fastdemand._cli.main import execute

MARKETS = os.environ.get("FASTDEMAND_BENCH_MARKETS", "4000")


def processor_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def page_checksum_seconds(history):
    """Arrow computes these as it writes, out of our sight."""

    def write(table, option):
        return processor_seconds(
            lambda: pq.write_table(table, pa.BufferOutputStream(), write_page_checksum=option)
        )

    extra = 0.0
    for file in history.glob("*.parquet"):
        table = pq.read_table(file)
        turns = [(write(table, True), write(table, False)) for _ in range(3)]
        extra += min(turn[0] for turn in turns) - min(turn[1] for turn in turns)
    return max(extra, 0.0)


def test_checksums_in_a_night(benchmark, record, tmp_path, monkeypatch):
    raw, history, output = (tmp_path / name for name in ("raw", "history", "out"))
    design = ["--design", "travellers", "--form", "snapshots", "--departures", "28"]
    assert execute(["simulate", str(raw), *design, "--markets", MARKETS]) == 0
    spent, crc32 = [], zlib.crc32

    def timed_crc32(*arguments):
        start = time.thread_time()
        found = crc32(*arguments)
        spent.append(time.thread_time() - start)
        return found

    def night():
        spent.clear()
        # Every file of the history is verified, and then all are made again.
        fd.prepare(history, snapshots=raw / "snapshots", workers=THREADS, overwrite=True)
        steps = [fd.ForecastStep(), fd.ProtectStep(capacity=100)]
        fd.run(history, output, steps=steps, workers=THREADS, overwrite=True)
        fd.read(output)

    night()
    monkeypatch.setattr(zlib, "crc32", timed_crc32)
    whole = benchmark.pedantic(processor_seconds, [night], rounds=1)
    assert spent
    own = sum(spent) + page_checksum_seconds(history)
    share = own / whole
    record(
        "Processor time of checksums, over a night from snapshots to limits",
        share,
        at_most=0.03,
        seconds=own,
        baseline_seconds=whole,
    )
    print(f"Checksums take {share:.2%} of {whole:.1f} s")
