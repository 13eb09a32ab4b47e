"""Workers that die, are interrupted, or have the wrong version end in one clear line."""

import os
import signal
import subprocess
import sys

import pytest
from support import ROOT, random_triangle

import glmreserve as gr
from glmreserve.portfolio.workers import each


def test_jobs_come_back_in_order_of_name():
    seen = []
    done = each(lambda name, n: name * n, {"b": 2, "a": 3}, None, None, lambda *x: seen.append(x))
    assert list(done) == [("a", "aaa"), ("b", "bb")]
    assert seen == [(1, 2), (2, 2)]


def test_a_killed_worker_is_a_clear_error():
    with pytest.raises(gr.ReserveError, match=r"worker process was killed.*fewer --workers"):
        list(each(lambda name, job: os._exit(9), {"a": 1, "b": 2}, 2, None, None))


# Ctrl-C reaches the whole process group, here just after the first worker has been started.
INTERRUPTED = """
import os, signal, time
from joblib.externals.loky.backend import popen_loky_posix as loky
from glmreserve.portfolio.workers import each

launch = loky.Popen._launch
def interrupting(self, process):
    launch(self, process)
    time.sleep(0.15)
    os.killpg(0, signal.SIGINT)
loky.Popen._launch = interrupting
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    list(each(lambda name, job: time.sleep(job), {"a": 20, "b": 20}, 2, None, None))
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.skipif(not hasattr(signal, "pthread_sigmask"), reason="needs process groups")
def test_ctrl_c_while_workers_start_prints_no_traceback():
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED],
        cwd=ROOT,
        start_new_session=True,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.stdout, done.stderr) == ("stopped\n", "")


@pytest.mark.parametrize(
    ("source", "words"),
    [("__version__ = '0.0.1'", "has glmreserve 0.0.1"), ("raise ImportError", "has no glmreserve")],
)
def test_a_dask_worker_needs_this_version(source, words, tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "glmreserve.py").write_text(source, "utf-8")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, processes=False, **settings) as cluster:
        address = cluster.scheduler_address
        flags = "--host 127.0.0.1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *flags.split()]
        worker = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
        try:
            cluster.wait_for_workers(1, timeout=90)
            with pytest.raises(gr.ReserveError, match=f"The Dask worker at .* {words}"):
                gr.portfolio({"a": random_triangle(1)}, scheduler=address, sims=10)
        finally:
            worker.kill()
            worker.wait()
