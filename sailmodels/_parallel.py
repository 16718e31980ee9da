"""Runs tasks through joblib, with one BLAS thread each and a progress bar. Results never depend on n_jobs."""

import numbers
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, copy_context
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

from ._interrupts import watching
from .errors import SailError, collected_warnings, warn

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_FEWEST_THREADED_ROWS = 20_000


def batches(items: Sequence[Item], size: int) -> list[list[Item]]:
    return [list(items[first : first + size]) for first in range(0, len(items), size)]


class _OneBlasThread:
    """Holds BLAS to one thread while any thread of this process is inside. The limit itself is process-wide."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
                _release_control()
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()
                _release_control()


def _release_control() -> None:
    """From threadpoolctl 3.8 on, a thread that set a limit keeps others from changing it until it leaves a block."""
    with _thread_pools().limit(limits=None):
        pass


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


one_blas_thread = _OneBlasThread()


@dataclass(frozen=True)
class Runner:
    """`n_jobs=None` takes the number from `joblib.parallel_config`, or else uses every core."""

    n_jobs: int | None = 1
    progress: bool | None = False

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (not isinstance(self.n_jobs, numbers.Integral) or self.n_jobs == 0):
            raise SailError(f"n_jobs must be a number of workers, or -1 or None for all cores, not {self.n_jobs!r}.")

    def map(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        title: str,
        prefer: str = "threads",
        require: str | None = None,
    ) -> list[Result]:
        """[function(shared, item) for item in items]. Prefer processes where tasks spend their time in Python."""
        with one_blas_thread:
            if self.n_jobs == 1 or len(items) == 1:
                return self._gather((function(shared, item) for item in items), len(items), title)
            import joblib

            try:
                backend, configured = joblib.parallel.get_active_backend(prefer=prefer, require=require)
            except ValueError:  # The caller requires shared memory.
                backend, configured = joblib.parallel.get_active_backend(prefer=(prefer := "threads"))
            has_threads = getattr(backend, "uses_threads", False)
            if self.n_jobs is None and configured in (None, 1) and not _is_configured(joblib):
                configured = -1
            return_as = "generator" if getattr(backend, "supports_return_generator", False) else "list"
            n_jobs = self.n_jobs or configured
            parallel = joblib.Parallel(n_jobs, prefer=prefer, require=require, return_as=return_as, batch_size=1)
            abandoned = threading.Event() if has_threads else None
            try:
                with _sent_once(shared, backend) as parcel:
                    run = partial(_run_as_caller, copy_context()) if has_threads else partial(_run)
                    tasks = (joblib.delayed(run)(function, parcel, item, abandoned) for item in items)
                    return self._gather(parallel(tasks), len(items), title)
            finally:
                if abandoned is not None:
                    abandoned.set()

    @contextmanager
    def beside(self, task: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
        """Do a task in another thread while the block runs; or first, without a core for it or where the caller has
        set joblib up. Either way its error goes before the block's. What is yielded waits for its result."""
        import joblib

        if _is_configured(joblib) or joblib.effective_n_jobs(self.n_jobs or -1) == 1:
            result = task()
            yield lambda: result
            return
        abandoned = threading.Event()
        with one_blas_thread, ThreadPoolExecutor(1) as pool:
            with collected_warnings() as told:
                done = pool.submit(_run_as_caller, copy_context(), lambda _, own: own(), None, task, abandoned)
            try:
                try:
                    yield done.result
                except Exception:
                    done.result()
                    raise
                done.result()
            finally:
                abandoned.set()
        for warning in told:  # From here they point at the user's line.
            warn(str(warning), type(warning))

    def within(self, n_tasks: int) -> "Runner":
        """For the work inside each of so many tasks. Only a lone one may have the cores."""
        return Runner(self.n_jobs if n_tasks == 1 else 1)

    def in_threads(self, function: Callable[[Item], Result], items: Sequence[Item], n_rows: int) -> list[Result]:
        """For short steps that must stay in this process. With few rows, threads would cost more than they save."""
        if n_rows < _FEWEST_THREADED_ROWS or self.n_jobs == 1:
            return [function(item) for item in items]
        return Runner(self.n_jobs).map(lambda _, item: function(item), None, items, "", require="sharedmem")

    def _gather(self, results: Iterator[Result], total: int, title: str) -> list[Result]:
        with self.bar(total, title) as advance:
            gathered = []
            for result in results:
                gathered.append(result)
                advance(1)
            return gathered

    @contextmanager
    def bar(self, total: int, title: str) -> Iterator[Callable[[int], Any]]:
        """Yield a function that counts work done. Unless asked for, the bar appears only on long, watched work."""
        is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        if not (is_watched if self.progress is None else self.progress):
            yield lambda done: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=title, delay=0 if self.progress else 1, leave=bool(self.progress)) as bar:
            yield bar.update


def _is_configured(joblib: Any) -> bool:
    """Whether the caller chose a backend or a number of jobs, or is itself a joblib task."""
    return joblib.parallel.get_active_backend(prefer="processes", require=None)[1] is not None


@dataclass(frozen=True)
class _OnWorker:
    """Stands for data that every Dask worker holds already. A cluster of one core leaves its tasks to this process."""

    name: str
    local: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _OnWorker, (self.name,)

    def open(self) -> Any:
        from distributed import get_worker

        return get_worker().plugins[self.name].shared if self.local is None else self.local


@contextmanager
def _sent_once(shared: Any, backend: Any) -> Iterator[Any]:
    """On Dask, hand the data to each worker as a plugin. Scattered data would die with a worker; this does not."""
    client = getattr(backend, "client", None)
    if client is None:
        yield shared
        return
    from distributed import WorkerPlugin

    plugin, name = WorkerPlugin(), f"sailmodels-{uuid.uuid4().hex}"
    plugin.shared = shared
    client.register_plugin(plugin, name=name)
    try:
        yield _OnWorker(name, shared)
    finally:
        client.unregister_worker_plugin(name)


def _run(function: Callable[[Any, Item], Result], parcel: Any, item: Item, abandoned: threading.Event | None) -> Result:
    with one_blas_thread, watching(abandoned):
        return function(parcel.open() if isinstance(parcel, _OnWorker) else parcel, item)


def _run_as_caller(context: Context, *task: Any) -> Any:
    """So that its warnings go where the caller's do."""
    return context.copy().run(_run, *task)
