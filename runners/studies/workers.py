"""Where tasks run: in this process, in a pool of processes, or on a Dask cluster."""

import asyncio
import atexit
import gc
import logging
import multiprocessing
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import islice
from types import ModuleType
from typing import TYPE_CHECKING, Generic, TypeVar

import cloudpickle

from ...formulation.inputs.errors import InputError
from ..files.text import Warn
from ..run import check_count
from .allocator import keep_temporaries_mapped
from .fingerprints import Fingerprint

if TYPE_CHECKING:
    import loky
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")

MOST_JOBS = 256
_EVERY_CORE = -1
_QUIET_SECONDS = 5.0
"""When no task has finished for this long, a cluster is asked whether it has workers."""
_SECONDS_BETWEEN_LOOKS_AT_PARENT = 0.5
_WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # loky restarts a worker that grows by 300 MB, as one that merely loads its solver may.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "2e9",
}


class WorkerLost(RuntimeError):
    """A worker process died, or the cluster went away."""


def start_processes(count: int) -> "loky.ProcessPoolExecutor":
    """Fresh processes with one BLAS thread each. Scripts need no `__main__` guard for them."""
    import loky

    return loky.ProcessPoolExecutor(
        count, env=_WORKER_ENVIRONMENT, initializer=_prepare_worker, initargs=(os.getpid(),)
    )


def may_start_processes() -> bool:
    """Python forbids it to a daemonic process, such as a worker of multiprocessing or Dask."""
    return not multiprocessing.current_process().daemon


def process_count(jobs: int) -> int:
    """How many processes `jobs` asks for. −1 is one for each core that this process may use."""
    if jobs == _EVERY_CORE:
        import loky

        return min(loky.cpu_count(), MOST_JOBS)
    try:
        check_count("jobs", jobs, 1, MOST_JOBS)
    except InputError as error:
        raise InputError(f"{error}, or {_EVERY_CORE} for every core") from None
    return jobs


@contextmanager
def processes(jobs: int, tasks: int, warn: Warn) -> Iterator[futures.Executor | None]:
    """A pool of up to `jobs` processes for so many tasks, or None if this process does them.

    Workers that have finished end by themselves. They are killed only after an error.
    """
    count = min(process_count(jobs), tasks)
    if count > 1 and not may_start_processes():
        warn(f"jobs = {jobs} has no effect: a daemonic process may not start others")
        count = 1
    if count <= 1:
        yield None
        return
    pool = start_processes(count)
    try:
        yield pool
    except BaseException:  # Ctrl-C too: the tasks under way are not waited for
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


@contextmanager
def cluster(address: str) -> Iterator[futures.Executor]:
    """The Dask cluster whose scheduler is at `address`."""
    try:
        from distributed import Client, Security, connect
    except ImportError:
        raise InputError('--scheduler needs Dask. To get it: pip install ".[dask]"') from None

    async def try_to_connect() -> None:
        connection = await connect(address, timeout=5, **Security().get_connection_args("client"))
        await connection.close()

    try:
        # Tried first: a Client that fails to connect hangs, and prints a traceback, at exit.
        asyncio.run(try_to_connect())
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with _silenced("distributed.client"), client:  # a lost cluster is told in one line
        yield client.get_executor(pure=False)


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[tuple[int, Task]],
    executor: futures.Executor | None,
    most_under_way: int,
    tell: Warn,
) -> Iterator[tuple[int, Result]]:
    """Each numbered task's number and result, as it finishes. With no executor, they run here."""
    if executor is None:
        for number, task in tasks:
            yield number, function(task)
        return
    client = _dask_client_of(executor)
    if not isinstance(executor, futures.ThreadPoolExecutor):
        function = Portable(function, _modules_to_send(function, tell) if client else ())
    watch = _ClusterWatch(client, tell)
    waiting = iter(tasks)
    under_way: dict[futures.Future[Result], int] = {}
    finished: set[futures.Future[Result]] = set()
    with _ending_cleanly(executor, under_way):
        while True:
            for number, task in islice(waiting, most_under_way - len(under_way)):
                under_way[executor.submit(function, task)] = number
            if not under_way:
                return
            if not finished:  # at the start, or after a wait that was in vain
                watch.tell_if_no_workers()
            finished = futures.wait(under_way, _QUIET_SECONDS, futures.FIRST_COMPLETED).done
            # Results come before errors, so that the caller can still save them.
            for future in sorted(finished, key=_has_failed):
                yield under_way.pop(future), future.result()


class Portable(Generic[Task, Result]):
    """A function that any executor can send, though it holds lambdas or a script's functions.

    A worker unpacks it once, so the run inside keeps its compiled models from task to task.
    """

    def __init__(
        self, function: Callable[[Task], Result], modules: Iterable[ModuleType] = ()
    ) -> None:
        """What it uses of `modules` is sent too, and not left for the worker to import."""
        try:
            with _pickled_by_value(modules):
                self.pickled = cloudpickle.dumps(function)
        except Exception as error:
            raise InputError(
                f"the extension or solver cannot be sent to a process: {error}"
            ) from None
        self.token = uuid.uuid4()

    def __call__(self, task: Task) -> Result:
        return _unpacked(self.token, self.pickled)(task)


@lru_cache(maxsize=2)
def _unpacked(_token: uuid.UUID, pickled: bytes) -> Callable[[Task], Result]:
    """The function inside a Portable.

    The token tells runs apart: between two, a file that an extension reads may have changed.
    """
    return cloudpickle.loads(pickled)


@contextmanager
def _pickled_by_value(modules: Iterable[ModuleType]) -> Iterator[None]:
    """Have cloudpickle include the code of these modules, and not only their names.

    It has one registry for the whole process, which is left as it was found.
    """
    with ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


@contextmanager
def _ending_cleanly(
    executor: futures.Executor, under_way: Iterable[futures.Future[Result]]
) -> Iterator[None]:
    """Raise any executor's loss of a worker as WorkerLost, and cancel what is left under way."""
    try:
        yield
    except Exception as error:
        is_broken = isinstance(error, futures.BrokenExecutor | futures.CancelledError)
        if is_broken or _is_from(error, "distributed"):
            raise WorkerLost(f"a worker died ({type(error).__name__})") from None
        raise
    finally:
        if not _is_from(executor, "loky"):  # its workers are killed instead
            for future in under_way:
                future.cancel()


def _has_failed(future: futures.Future[Result]) -> bool:
    return future.cancelled() or future.exception() is not None


def _is_from(item: object, package: str) -> bool:
    """Whether an object's class belongs to a package, which need not be imported to ask."""
    return type(item).__module__.partition(".")[0] == package


def _dask_client_of(executor: futures.Executor) -> "Client | None":
    """The client behind an executor of Dask's, or None for any other executor."""
    if not _is_from(executor, "distributed"):
        return None
    # Dask has no public way from an executor to its client, and a user hands over only the former.
    return getattr(executor, "_client", None)


class _ClusterWatch:
    """Says why nothing happens when a Dask cluster has no workers: once, until it has had some."""

    def __init__(self, client: "Client | None", tell: Warn) -> None:
        self.client = client
        self.tell = tell
        self.had_workers = True

    def tell_if_no_workers(self) -> None:
        if not self.client:
            return
        has_workers = _has_workers(self.client)
        if self.had_workers and not has_workers:
            self.tell("The Dask cluster has no workers; waiting for one to join.")
        self.had_workers = has_workers


def _has_workers(client: "Client") -> bool:
    try:
        return bool(client.nthreads())
    except OSError:  # a scheduler that has gone shows in the tasks
        return True


def _modules_to_send(function: Callable[[Task], Result], tell: Warn) -> set[ModuleType]:
    """The user's modules, of which a cluster's workers may have an old copy or none."""
    fingerprint = Fingerprint(function)
    for name in sorted(fingerprint.late_imports):
        tell(
            f"'{name}' is imported inside a function, so each worker uses its own copy; import "
            "it at the top of the file to have it sent."
        )
    return fingerprint.modules


@contextmanager
def _silenced(logger_name: str) -> Iterator[None]:
    logger = logging.getLogger(logger_name)
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent process, tune the allocator, and do not outlive the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_temporaries_mapped()
    atexit.register(gc.freeze)  # the parent waits for this process, so it skips a last collection

    def exit_when_orphaned() -> None:
        if os.name == "nt" and (process := multiprocessing.parent_process()):
            process.join()  # there an orphan keeps its parent's number
        else:
            while os.getppid() == parent:
                time.sleep(_SECONDS_BETWEEN_LOOKS_AT_PARENT)
        os._exit(1)

    threading.Thread(target=exit_when_orphaned, daemon=True).start()
