import logging
import os
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest
from moto.server import ThreadedMotoServer
from pyarrow import fs

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._base.location import locate
from fastdemand._cli.main import execute
from fastdemand._input.sources.listing import list_files
from fastdemand._simulation import hotel
from tests.support.networks import MODEL, assert_same, history
from tests.support.processes import ROOT, finished

KEY, SECRET = "test-key-id", "very-secret-value"


@pytest.fixture(scope="module")
def store():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        endpoint = f"127.0.0.1:{server.get_host_and_port()[1]}"
        where = {"endpoint_override": endpoint, "scheme": "http", "region": "us-east-1"}
        files = fs.S3FileSystem(
            access_key=KEY, secret_key=SECRET, allow_bucket_creation=True, **where
        )
        files.create_dir("sales")
        query = "&".join(f"{name}={value}" for name, value in where.items())
        yield SimpleNamespace(files=files, url=lambda path: f"s3://{KEY}:{SECRET}@{path}?{query}")
        server.stop()


def listing(store, path):
    found = store.files.get_file_info(fs.FileSelector(path, recursive=True))
    return [info.path for info in found if info.is_file]


def test_one_job_file_runs_every_model_from_s3_to_s3_on_a_cluster(store):
    table = decoded(hotel.simulate(range(30), 0, departures=20).history)
    pq.write_to_dataset(table, "sales/hotels", ["departure"], filesystem=store.files)
    done = finished(
        [ROOT / "jobs/cluster.sh", "--json"],
        HISTORY=store.url("sales/hotels"),
        OUTPUT=store.url("sales/demand"),
        SCHEDULER=None,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Register worker") == 2
    written = listing(store, "sales/demand")
    assert not [path for path in written if "_work" in path]
    texts = [store.files.open_input_file(p).read().decode() for p in written if p.endswith("json")]
    assert len(texts) == 4
    for text in (*texts, done.stdout, done.stderr):
        assert SECRET not in text
        assert KEY not in text
    for name in ("primary-demand", "two-step", "censored-normal", "correlated-normal"):
        result = fd.read(store.url(f"sales/demand/{name}"))
        assert result.manifest["regrouped_rows"] == len(table)
        assert_same(result, fd.estimate(table, result.model))


def test_a_result_on_a_store_is_resumed_and_replaced(store):
    pq.write_table(history(), "sales/one.parquet", filesystem=store.files)
    paths, on_store = ("s3://sales/one.parquet", "s3://sales/out"), {"filesystem": store.files}
    fd.run(*paths, fd.PrimaryDemand(market_share=0.2), detail=True, **on_store)

    def stop(at):
        if at.stage == "commit":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fd.run(*paths, MODEL, overwrite=True, format="csv", progress=stop, **on_store)
    assert fd.read(paths[1], **on_store).model.market_share == 0.2
    assert fd.run(*paths, MODEL, resume=True, format="csv", **on_store).resumed_tasks == 1
    assert_same(fd.read(paths[1], **on_store), fd.estimate(history(), MODEL))
    tables = ["departures", "market_departures", "markets", "periods", "products", "seasons"]
    left = sorted(path.split("/")[3] for path in listing(store, "sales/out"))
    assert left == ["_SUCCESS", "_manifest.json", *tables]


@pytest.mark.parametrize("missing", ["input", "output"])
def test_errors_hold_no_credentials(store, capsys, missing):
    pq.write_table(history(), "sales/two.parquet", filesystem=store.files)
    source = "sales/absent" if missing == "input" else "sales/two.parquet"
    code = execute(["run", store.url(source), store.url("no-bucket/out"), "--market-share", "0.5"])
    message = capsys.readouterr().err
    assert code == (2 if missing == "input" else 1)
    assert ("s3://sales/absent" if missing == "input" else "s3://no-bucket/out") in message
    assert SECRET not in message


def test_an_objects_etag_is_part_of_its_version(store):
    def version(start):
        file = locate("s3://sales/long.csv", store.files)
        file.write_bytes(start + bytes(1 << 17))
        return list_files(file)[0].version.split("-", 2)[2]

    assert version(b"a") == version(b"a") != version(b"b")


def test_any_fsspec_filesystem_serves(tmp_path):
    output = f"memory://{os.getpid()}{tmp_path}"
    fd.run(history(), output, MODEL)
    assert_same(fd.read(output), fd.estimate(history(), MODEL))


@pytest.mark.parametrize("secret", ["ab@HIDDEN", "ab?HIDDEN", "12/HIDDEN+x"])
def test_a_password_need_not_be_encoded(store, secret):
    pq.write_table(history(), "sales/a@b/raw.parquet", filesystem=store.files)
    result = fd.estimate(store.url("sales/a%40b").replace(SECRET, secret), MODEL)
    assert_same(result, fd.estimate(history(), MODEL))
    assert_same(fd.estimate(store.url("sales/a@b/raw.parquet"), MODEL), result)
    with pytest.raises(fd.InputError, match="The input s3://sales/absent does not exist"):
        fd.estimate(store.url("sales/absent").replace(SECRET, secret), MODEL)
