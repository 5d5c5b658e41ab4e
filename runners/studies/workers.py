"""Where tasks run: in this process, in a pool of processes, or on a Dask cluster."""

import asyncio
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from typing import Any

import cloudpickle

from ...formulation.errors import InputError
from ..settings import check_count

MOST_JOBS = 256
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
    logging.getLogger("distributed.client").disabled = True  # a lost cluster is told in one line
    with client:
        yield client.get_executor(pure=False)


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Iterable[tuple[int, Any]],
    executor: futures.Executor | None,
    ahead: int,
) -> Iterator[tuple[int, Any]]:
    """Each task's number and result as it finishes, with at most `ahead` under way."""
    if executor is None:
        yield from ((number, function(task)) for number, task in tasks)
        return
    if not isinstance(executor, futures.ThreadPoolExecutor):
        function = Portable(function)
    waiting = iter(tasks)
    running: dict[futures.Future[Any], int] = {}
    try:
        while True:
            for number, task in islice(waiting, ahead - len(running)):
                running[executor.submit(function, task)] = number
            if not running:
                return
            done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                yield running.pop(future), future.result()
    except Exception as error:
        is_dask = type(error).__module__.startswith("distributed")
        if is_dask or isinstance(error, futures.BrokenExecutor | futures.CancelledError):
            raise WorkerLost(f"a worker died ({type(error).__name__})") from None
        raise
    finally:
        if type(executor).__module__.partition(".")[0] != "loky":  # its workers are killed instead
            for future in running:
                future.cancel()


class Portable:
    """A function that any executor can send, though it holds lambdas or a script's functions."""

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self.pickled = cloudpickle.dumps(function)
        except Exception as error:
            raise InputError(
                f"the extension or solver cannot be sent to a process: {error}"
            ) from None

    def __call__(self, *arguments: Any) -> Any:
        return cloudpickle.loads(self.pickled)(*arguments)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
