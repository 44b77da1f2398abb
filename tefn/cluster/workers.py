"""Starting or reaching a Dask cluster, and running tasks on it."""

import asyncio
import contextlib
import logging
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, TypeVar

from tefn.errors import TefnError, first_line, missing_extra
from tefn.training.devices import reuse_freed_memory

try:
    from dask.system import CPU_COUNT
    from distributed import Client, Future, KilledWorker, LocalCluster, Security
    from distributed.comm import CommClosedError, connect
    from distributed.system import MEMORY_LIMIT
except ImportError as error:
    raise missing_extra("cluster", "cluster") from error

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
WORKER_SECONDS = 60  # for which a scheduler may be without workers
WORKER_BYTES = 2 * 10**9  # the least memory of a local worker
PROGRESS_LINES = 10

Result = TypeVar("Result")


def local_cluster(workers: int, memory: int | str = "auto") -> LocalCluster:
    """Start a scheduler and workers of one thread each, which listen on loopback alone."""
    before = dict(os.environ)
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=memory,
        host="127.0.0.1",
        # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )
    os.environ.clear()  # Dask sets its workers' numbers of threads in this process too
    os.environ.update(before)
    return cluster


@contextlib.contextmanager
def connected(address: str, shared: Sequence[Path]) -> Iterator[Client]:
    """Give a client of the scheduler at `address`, or of a `local` one. Its workers must see `shared`."""
    with contextlib.ExitStack() as stack:
        if address == "local":
            workers = max(1, min(CPU_COUNT, MEMORY_LIMIT // WORKER_BYTES - 1))
            cluster = stack.enter_context(local_cluster(workers))
            client = stack.enter_context(Client(cluster, set_as_default=False))
        else:
            client = stack.enter_context(_reach(address))
        try:
            _await_workers(client)
            client.run(reuse_freed_memory)  # Dask has its workers return memory at once, which is slow
            for path in shared:
                if not all(client.run(os.path.exists, path).values()):
                    raise TefnError(f"A worker cannot see {path}. Use a folder that all machines share.")
            yield client
        except KilledWorker as error:
            raise TefnError(
                "Several workers died on the same task, most likely for lack of memory. "
                "Give each worker more, or split the largest files."
            ) from error
        except Exception as error:  # of several kinds, by what the client was doing
            if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
                raise
            raise TefnError(f"Lost the scheduler of cluster={address}. Nothing was written.") from error


def _reach(address: str) -> Client:
    """Connect to a running scheduler."""

    async def greet() -> None:
        """Shake hands. A client would wait for ever on a port that is open and stays silent."""
        connection = await connect(address, CONNECT_SECONDS, **Security().get_connection_args("client"))
        await connection.close()

    try:
        asyncio.run(asyncio.wait_for(greet(), CONNECT_SECONDS))
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # what answers may be any other server
        raise TefnError(
            f"No Dask scheduler answers at {address} ({first_line(error)[:200]}). "
            "Check the address, or set cluster=local."
        ) from error


def _await_workers(client: Client) -> None:
    """Wait until the scheduler has a worker, or raise."""
    if client.nthreads():
        return
    log.info(f"Waiting up to {WORKER_SECONDS} s for a worker ...")
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError as error:
        raise TefnError("The scheduler has no workers. Start some with: dask worker ADDRESS") from error


def results(
    client: Client, task: Callable[[Any], Result], items: Sequence[Any], progress: str = ""
) -> Iterator[Result]:
    """Run `task` on each item, and yield the results in order. `progress` has two {} for the counts.

    Dask runs a task again if its worker dies, so a task must be safe to repeat.
    """
    waiting = deque(client.map(task, items, key="tefn", pure=False))
    for done in range(1, len(items) + 1):
        yield _result(client, waiting.popleft())
        if progress and done * PROGRESS_LINES % len(items) < PROGRESS_LINES:
            log.info(progress.format(done, len(items)))


def _result(client: Client, future: Future) -> Any:
    """Wait for a task, but not for ever if no worker is left."""
    while True:
        try:
            return future.result(timeout=CONNECT_SECONDS)
        except TimeoutError:
            if future.status == "error":
                raise
            _await_workers(client)
