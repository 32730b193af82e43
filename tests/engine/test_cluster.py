import json
import shutil
import socket
import time
import uuid
from types import SimpleNamespace

import dask
import dask.dataframe as dd
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster, Security

import fastdemand as fd
from fastdemand._engine.cluster import Cluster
from fastdemand._engine.executor import Task
from tests.support import processes
from tests.support.networks import (
    FRESH_RETAIL,
    MODEL,
    assert_same,
    assert_tidy,
    history,
    shuffled,
    write_files,
)

IN_PROCESS = {
    "processes": False,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(scope="module")
def scheduler_file(tmp_path_factory):
    file = tmp_path_factory.mktemp("cluster") / "scheduler.json"
    with processes.scheduler(file):
        processes.wait_until(lambda: file.exists() and file.read_text())
        yield file


@pytest.fixture
def client(scheduler_file):
    with Client(scheduler_file=str(scheduler_file), set_as_default=False) as client:
        processes.wait_until(lambda: not client.nthreads())
        yield client


def test_killing_a_worker_changes_nothing(tmp_path, dated_network, scheduler_file, client):
    with processes.worker(scheduler_file) as victim, processes.worker(scheduler_file):
        client.wait_for_workers(2, timeout=120)

        def kill_mid_run(at):
            if at.stage == "fit" and at.done == 1:
                victim.kill()

        fd.run(dated_network.folder, tmp_path / "out", MODEL, client=client, progress=kill_mid_run)
        assert victim.wait(timeout=60) < 0
    assert_same(fd.read(tmp_path / "out"), dated_network.expected)
    assert_tidy(tmp_path / "out")


def test_losing_every_worker_ends_the_run_resumably(
    tmp_path, dated_network, scheduler_file, client
):
    with processes.worker(scheduler_file) as only:
        client.wait_for_workers(1, timeout=120)

        def kill(at):
            if at.stage == "fit":
                only.kill()

        with pytest.raises(fd.RunError, match="had no workers"):
            fd.run(dated_network.folder, tmp_path, MODEL, client=client, progress=kill, timeout=1)
    assert fd.run(dated_network.folder, tmp_path, MODEL, resume=True).resumed_tasks
    assert_same(fd.read(tmp_path), dated_network.expected)


def test_losing_a_worker_repeats_no_task_whose_result_has_arrived(tmp_path):
    def note_call(job, number, folder):
        (folder / f"{number}-{uuid.uuid4().hex}").touch()
        processes.wait_until(lambda: number == 0 or (folder / "go").exists())

    with Client(n_workers=1, threads_per_worker=2, **IN_PROCESS) as client:

        def replace_the_worker(number, result):
            if number == 0:
                processes.wait_until(lambda: list(tmp_path.glob("1-*")))
                (lost,) = client.nthreads()
                client.cluster.scale(2)
                client.wait_for_workers(2, timeout=120)
                client.sync(client.cluster.scheduler.remove_worker, lost, stimulus_id="lost")
                (tmp_path / "go").touch()

        tasks = [Task(note_call, number, tmp_path) for number in range(2)]
        Cluster(client, 30).run(SimpleNamespace(retries=0), tasks, replace_the_worker)
    assert [len(list(tmp_path.glob(f"{number}-*"))) for number in range(2)] == [1, 2]


def test_a_worker_paused_for_memory_ends_the_run(tmp_path):
    # The process is far over this limit from the start.
    with Client(n_workers=1, memory_limit="10MB", **IN_PROCESS) as client:
        (worker,) = client.cluster.scheduler.workers.values()
        processes.wait_until(lambda: worker.status.name == "paused")
        with pytest.raises(fd.RunError, match=r"was paused for 0\.5 seconds for want of memory"):
            fd.run(history(), tmp_path, MODEL, client=client, timeout=0.5)


def test_tasks_that_wait_on_a_paused_worker_go_to_another():
    with Client(n_workers=2, threads_per_worker=1, **IN_PROCESS) as client:
        done, short = [], client.cluster.workers[0]

        def run_short_of_memory(number, result):
            short.memory_manager.memory_limit = 10**6
            done.append(number)

        tasks = [Task(lambda *_: time.sleep(0.2), number, None) for number in range(10)]
        Cluster(client, 2).run(SimpleNamespace(retries=0), tasks, run_short_of_memory)
        assert (sorted(done), short.status.name) == (list(range(10)), "paused")


def test_an_adaptive_cluster_starts_its_first_worker_for_the_run(tmp_path):
    with LocalCluster(n_workers=0, **IN_PROCESS) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        fd.run(history(), tmp_path, MODEL, client=client)
    assert_same(fd.read(tmp_path), fd.estimate(history(), MODEL))


def test_a_frame_persisted_on_a_cluster_is_read_from_there(tmp_path):
    expected = fd.estimate(history(), MODEL)
    with Client(n_workers=1, **IN_PROCESS) as client:
        frame = dd.from_pandas(history().to_pandas(), 3).persist()
        for name, options in {"threads": {}, "cluster": {"client": client}}.items():
            fd.run(frame, tmp_path / name, MODEL, **options)
            assert fd.read(tmp_path / name).markets["demand"] == expected.markets["demand"]


def test_dasks_configuration_names_the_scheduler(tmp_path, scheduler_file, client):
    with dask.config.set({"scheduler-address": client.scheduler.address}):
        with pytest.raises(fd.RunError, match=r"had no workers for 0\.2 seconds"):
            fd.run(history(), tmp_path, MODEL, timeout=0.2)
        fd.run(history(), tmp_path, MODEL, cluster="threads")


@pytest.mark.parametrize(
    ("source", "message"),
    [("__version__ = '0.0.1'", "has fastdemand 0.0.1"), ("raise ImportError", "has no fastdemand")],
)
def test_a_worker_without_this_version_is_named(tmp_path, scheduler_file, client, source, message):
    (tmp_path / "fastdemand.py").write_text(source)
    refusal = pytest.raises(fd.RunError, match=f"The worker at tcp://127.0.0.1:.* {message}")
    with processes.worker(scheduler_file, PYTHONPATH=tmp_path), refusal:
        fd.run(history(), tmp_path / "out", MODEL, scheduler=scheduler_file, timeout=120)


def test_an_unreachable_scheduler_is_an_error(tmp_path):
    with socket.socket() as never_listening:
        never_listening.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{never_listening.getsockname()[1]}"
        with pytest.raises(fd.RunError, match=f"Cannot reach the scheduler at {address}"):
            fd.run(history(), tmp_path / "out", MODEL, scheduler=address, timeout=0.3)
    with pytest.raises(fd.RunError, match="No scheduler wrote its address"):
        fd.run(history(), tmp_path / "out", MODEL, scheduler=tmp_path / "s.json", timeout=0.3)


def test_tls_comes_from_dasks_configuration(tmp_path):
    keys, file = Security.temporary(), tmp_path / "scheduler.json"
    (pem := tmp_path / "both.pem").write_text(keys.tls_client_key + keys.tls_client_cert)
    tls = {"ca-file": str(pem)} | {r: {"cert": str(pem)} for r in ("client", "scheduler", "worker")}
    settings = {"distributed": {"comm": {"require-encryption": True, "tls": tls}}}
    (config := tmp_path / "dask.yaml").write_text(json.dumps(settings))
    with (
        processes.scheduler(file, "--protocol", "tls", DASK_CONFIG=config),
        processes.worker(file, "--protocol", "tls", DASK_CONFIG=config),
    ):
        source = write_files(history(), tmp_path / "in", 1)
        command = [*processes.FASTDEMAND, "run", source, tmp_path / "out", "--market-share", "0.5"]
        done = processes.finished([*command, "--scheduler", file], DASK_CONFIG=config)
        assert done.returncode == 0, done.stderr
        assert json.loads(file.read_text())["address"].startswith("tls://")
    assert_same(fd.read(tmp_path / "out"), fd.estimate(source, MODEL))


def test_workers_start_together_on_a_cold_cache(tmp_path, dated_network):
    command = [*processes.FASTDEMAND, "run", dated_network.folder, tmp_path / "out"]
    command += ["--model", "censored-normal", "--cluster", "local", "--workers", "2"]
    done = processes.finished(command, FASTDEMAND_CACHE_DIR=tmp_path / "cache")
    assert done.returncode == 0, done.stderr
    assert_same(fd.read(tmp_path / "out"), fd.estimate(dated_network.folder, fd.CensoredNormal()))
    cached = [path.name for path in (tmp_path / "cache").iterdir()]
    assert any("censored_normal" in name for name in cached)
    assert not any("primary_demand" in name or "draft" in name for name in cached)


def test_a_read_only_install_with_no_home_compiles_in_memory(tmp_path):
    package = tmp_path / "site/fastdemand"
    shutil.copytree(processes.ROOT / "fastdemand", package, ignore=lambda *_: ["__pycache__"])
    # Permissions do not bind root, but nobody can make a folder where a file stands.
    for blocked in (package / "__pycache__", tmp_path / "home"):
        blocked.touch()
    source = write_files(history(), tmp_path / "in", 1)
    done = processes.finished(
        [*processes.FASTDEMAND, "run", source, tmp_path / "out", "--model", "censored-normal"],
        cwd=tmp_path,
        PYTHONPATH=package.parent,
        PYTHONDONTWRITEBYTECODE=1,
        HOME=tmp_path / "home",
        XDG_CACHE_HOME=None,
        FASTDEMAND_CACHE_DIR=None,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Compiling") == 1
    assert not list(tmp_path.rglob("*.kernel"))
    assert_same(fd.read(tmp_path / "out"), fd.estimate(source, fd.CensoredNormal()))


def test_fresh_retail_is_the_same_however_it_is_run(tmp_path, reference_data):
    source = reference_data / "freshretail"
    table = pq.read_table(source)
    runs = {
        "one": (source, {"workers": 1}),
        "two": (source, {"workers": 2}),
        "cluster": (source, {"workers": 2, "cluster": "local"}),
        "shuffled": (write_files(shuffled(table), tmp_path / "in", 5), {}),
    }
    for name, (data, options) in runs.items():
        fd.run(data, tmp_path / name, MODEL, columns=FRESH_RETAIL, **options)
        assert_same(result := fd.read(tmp_path / name), fd.read(tmp_path / "one"))
    assert len(result.markets) == 308
    assert pc.sum(result.markets["sales"]).as_py() == pytest.approx(82_209.77, abs=0.005)
