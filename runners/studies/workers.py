"""Where tasks run: in this process, in a pool of processes, or on a Dask cluster."""

import asyncio
import logging
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from itertools import islice
from types import ModuleType
from typing import Any

import cloudpickle

from ...formulation.inputs.errors import InputError
from ..files.text import Warn
from ..run import check_count
from .allocator import keep_temporaries_mapped
from .fingerprints import Fingerprint

MOST_JOBS = 256
_PATIENCE = 5.0
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# loky restarts a worker that grows by 300 MB, as one that merely loads its solver may.
_ROOM = {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}


class WorkerLost(RuntimeError):
    """A worker process died, or the cluster went away."""


def start_processes(count: int) -> Any:
    """Fresh processes with one BLAS thread each. Scripts need no `__main__` guard for them."""
    import loky

    return loky.ProcessPoolExecutor(
        count, env=_ONE_THREAD | _ROOM, initializer=_follow_parent, initargs=(os.getpid(),)
    )


@contextmanager
def processes(jobs: int, tasks: int) -> Iterator[futures.Executor | None]:
    """A pool of up to `jobs` processes, or None if one is enough."""
    check_count("jobs", jobs, 1, MOST_JOBS)
    if min(jobs, tasks) <= 1:
        yield None
        return
    pool = start_processes(min(jobs, tasks))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def cluster(address: str) -> Iterator[futures.Executor]:
    """The Dask cluster whose scheduler is at `address`."""
    try:
        from distributed import Client, Security, connect
    except ImportError:
        raise InputError('--scheduler needs Dask. To get it: pip install ".[dask]"') from None

    async def knock() -> None:
        """A Client that fails to connect hangs, and prints a traceback, when Python exits."""
        line = await connect(address, timeout=5, **Security().get_connection_args("client"))
        await line.close()

    try:
        asyncio.run(knock())
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    log = logging.getLogger("distributed.client")
    with ExitStack() as stack, client:
        stack.callback(setattr, log, "disabled", log.disabled)
        log.disabled = True  # a lost cluster is told in one line
        yield client.get_executor(pure=False)


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Iterable[tuple[int, Any]],
    executor: futures.Executor | None,
    ahead: int,
    tell: Warn,
) -> Iterator[tuple[int, Any]]:
    """Each task's number and result as it finishes, with at most `ahead` under way."""
    if executor is None:
        yield from ((number, function(task)) for number, task in tasks)
        return
    client = getattr(executor, "_client", None) if _is_from(executor, "distributed") else None
    if not isinstance(executor, futures.ThreadPoolExecutor):
        function = Portable(function, _own_modules(function, tell) if client else ())
    waiting, is_idle, is_due = iter(tasks), False, True
    running: dict[futures.Future[Any], int] = {}
    try:
        while True:
            for number, task in islice(waiting, ahead - len(running)):
                running[executor.submit(function, task)] = number
            if not running:
                return
            if client and is_due:
                was_idle, is_idle = is_idle, not _has_workers(client)
                if is_idle and not was_idle:
                    tell("The Dask cluster has no workers; waiting for one to join.")
            done = futures.wait(running, _PATIENCE, futures.FIRST_COMPLETED).done
            is_due = not done
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                yield running.pop(future), future.result()
    except Exception as error:
        is_dask = _is_from(error, "distributed")
        if is_dask or isinstance(error, futures.BrokenExecutor | futures.CancelledError):
            raise WorkerLost(f"a worker died ({type(error).__name__})") from None
        raise
    finally:
        if not _is_from(executor, "loky"):  # its workers are killed instead
            for future in running:
                future.cancel()


class Portable:
    """A function that any executor can send, though it holds lambdas or a script's functions.

    A worker unpacks it once, so the run inside keeps its compiled models from task to task.
    """

    def __init__(self, function: Callable[..., Any], modules: Iterable[ModuleType] = ()) -> None:
        """What it uses of `modules` is sent too, and not left for the worker to import."""
        try:
            with ExitStack() as stack:
                for module in modules:
                    # cloudpickle has only the one registry, for the whole process.
                    if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                        cloudpickle.register_pickle_by_value(module)
                        stack.callback(cloudpickle.unregister_pickle_by_value, module)
                self.pickled, self.token = cloudpickle.dumps(function), uuid.uuid4()
        except Exception as error:
            raise InputError(
                f"the extension or solver cannot be sent to a process: {error}"
            ) from None

    def __call__(self, *arguments: Any) -> Any:
        return _unpacked(self.token, self.pickled)(*arguments)


@lru_cache(maxsize=2)
def _unpacked(_token: uuid.UUID, pickled: bytes) -> Any:
    """The token tells runs apart: between two, a file that an extension reads may have changed."""
    return cloudpickle.loads(pickled)


def _is_from(item: object, package: str) -> bool:
    return type(item).__module__.partition(".")[0] == package


def _own_modules(function: Callable[[Any], Any], tell: Warn) -> set[ModuleType]:
    """The user's modules, of which a cluster's workers may have an old copy or none."""
    reach = Fingerprint(function)
    for name in sorted(reach.late_imports):
        tell(
            f"'{name}' is imported inside a function, so each worker uses its own copy; import "
            "it at the top of the file to have it sent."
        )
    return reach.modules


def _has_workers(client: Any) -> bool:
    with suppress(OSError):  # a scheduler that has gone shows in the tasks
        return bool(client.nthreads())
    return True


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_temporaries_mapped()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
