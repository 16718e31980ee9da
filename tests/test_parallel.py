import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from distributed.diagnostics.plugin import SchedulerPlugin
from support import formula, study
from threadpoolctl import threadpool_info

from sailmodels import sail
from sailmodels._interrupts import checkpoint
from sailmodels._parallel import Runner, one_blas_thread
from sailmodels.errors import DataWarning, collected_warnings, warn


def analysis(**jobs):
    results = sail(formula(), study()).fit_auto(n_lambdas=15, cv=3, heredity=["strong", "none"], smoothing=0.1, **jobs)
    inference = results.infer(n_splits=24, **jobs)
    stability = results.stability(n_resamples=4, **jobs)
    found = results.model.analyze(**jobs)
    parts = [results.params, inference.pvalues, inference.exposure_effect()["ci_lower"], stability.frequencies]
    lazy = [found.subgroups()["shrunk"], found.predict_effect(), found.benefit(3, **jobs).groups["estimate"]]
    lazy.append(found.placebo_check(4, **jobs).draws["estimate"])
    return pd.concat([*parts, found.effects["ci_lower"], found.heterogeneity["pvalue"], *lazy])


@pytest.fixture(scope="module")
def serial():
    return analysis(n_jobs=1)


def test_two_cores_give_the_serial_result(serial):
    assert analysis(n_jobs=2).equals(serial)


class Counter(SchedulerPlugin):
    def __init__(self):
        self.n_done, self.is_midway = 0, threading.Event()

    def transition(self, key, start, finish, *_, **__):
        self.n_done += finish == "memory"
        if self.n_done == 8:
            self.is_midway.set()


def test_dask_gives_the_serial_result_though_a_worker_goes_midway(serial):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster):
        counter, done_when_closed = Counter(), []
        cluster.scheduler.add_plugin(counter)

        def close_a_worker():
            counter.is_midway.wait(200)
            done_when_closed.append(counter.n_done)
            cluster.sync(cluster.workers[0].close)

        closer = threading.Thread(target=close_a_worker)
        closer.start()
        with joblib.parallel_config(backend="dask"):
            found = analysis()
        closer.join()
        assert done_when_closed[0] < 26 and len(cluster.scheduler.workers) == 1
    assert found.equals(serial)


def blas_threads(*_):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_tasks_have_one_blas_thread_and_the_callers_are_restored():
    before = blas_threads()
    assert Runner(2).map(blas_threads, None, range(3), "") == [{1}] * 3
    assert blas_threads() == before


def test_any_thread_may_limit_blas_and_any_other_restore_it():
    before = blas_threads()
    with one_blas_thread:
        pass
    with ThreadPoolExecutor(1) as other:
        other.submit(one_blas_thread.__enter__).result()
        assert blas_threads() == {1}
        one_blas_thread.__exit__()
        assert blas_threads() == before


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_task_beside_a_block_is_done_by_its_end_and_raises_there(n_jobs):
    done = []
    with Runner(n_jobs).beside(lambda: done.append(threading.current_thread())):
        pass
    assert (done != [threading.current_thread()]) == (n_jobs == 2) and done
    with pytest.raises(ZeroDivisionError), Runner(n_jobs).beside(lambda: 1 / 0):
        pass


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_error_of_a_task_goes_before_that_of_the_block_beside_it(n_jobs):
    with pytest.raises(ZeroDivisionError), Runner(n_jobs).beside(lambda: time.sleep(0.05) or 1 / 0):
        raise KeyError


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_warnings_of_other_threads_reach_the_caller(n_jobs):
    def task():
        Runner(n_jobs).map(lambda _, text: warn(text, DataWarning), None, ["a", "b"], "")

    with pytest.warns(DataWarning) as told, Runner(n_jobs).beside(task):
        pass
    assert sorted((str(own.message), own.filename) for own in told) == [("a", __file__), ("b", __file__)]
    with collected_warnings() as collected, Runner(n_jobs).beside(task):
        pass
    assert sorted(map(str, collected)) == ["a", "b"]


def test_ctrl_c_in_a_block_stops_the_task_beside_it_and_that_ones_tasks():
    def endless(*_):
        while True:
            checkpoint()
            time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt), Runner(2).beside(lambda: Runner(2).map(endless, None, [1, 2], "")):
        raise KeyboardInterrupt


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_fit_and_its_threads():
    script = """
import signal, threading
from sailmodels import datasets, sail
signal.signal(signal.SIGINT, signal.default_int_handler)
model = sail("y ~ bs(.) | E", datasets.simulate("1a", n=1500, p=600).data)
model.fit_path(lambdas=[1.0])
try:
    print("started", flush=True)
    model.fit(n_jobs=2, n_lambdas=50_000, tol=1e-9)
except KeyboardInterrupt:
    for thread in set(threading.enumerate()) - {threading.main_thread()}:
        thread.join()
    print("stopped")
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "started\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "stopped\n"  # The fit itself would take hours.
        finally:
            process.kill()


@pytest.mark.parametrize(
    "settings",
    [{"backend": name} for name in ("multiprocessing", "loky", "threading", "sequential")]
    + [{"require": "sharedmem"}, {"prefer": "processes", "max_nbytes": 1}],
    ids=str,
)
def test_each_of_joblibs_settings_gives_the_usual_result(data, settings):
    def numbers(**options):
        model = sail("case ~ bs(x1) + x2 | E", data, family="binomial")
        results = model.fit(cv=3, n_lambdas=10, **options)
        return [
            *results.params,
            *results.infer(n_splits=2, **options).pvalues,
            *model.analyze(**options).effects["pvalue"],
        ]

    with joblib.parallel_config(n_jobs=2, **settings):
        found = numbers()
    np.testing.assert_allclose(found, numbers(n_jobs=1), rtol=1e-9)
