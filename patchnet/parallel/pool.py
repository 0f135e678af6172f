"""Running one function on many tasks, in this machine's processes or on a Dask cluster."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import ExitStack, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from patchnet.errors import InputError, SolverError
from patchnet.network.convert import number

if TYPE_CHECKING:
    from distributed import Client

Cluster: TypeAlias = "Client | str | None"
"""A Dask client, or a scheduler's address."""
Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

_held: list[Any] = []
"""In a worker process: what all of its tasks share."""


def run(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Sequence[Task],
    *,
    workers: int | None = None,
    client: Cluster = None,
    if_fatal: Callable[[str], Result] | None = None,
    warm: bool = True,
) -> Generator[tuple[Task, Result], None, None]:
    """Yield each task with `function(shared, task)`, as they finish. `shared` is sent to each worker once.

    `if_fatal` makes the result of a task that keeps killing a cluster's workers; without it, that is an error.
    `warm` runs the first task here, so that kernels are compiled once. Close the generator to stop the workers.
    """
    if client is None:
        return _in_processes(function, shared, tasks, workers, warm)
    return _on_cluster(function, shared, tasks, client, if_fatal)


def _in_processes(
    function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task], workers: int | None, warm: bool
) -> Generator[tuple[Task, Result], None, None]:
    import loky  # unlike multiprocessing, it needs no `if __name__ == "__main__"` in the user's script

    workers = min(loky.cpu_count() if workers is None else int(number(workers, "workers", True)), len(tasks))
    for task in tasks if workers <= 1 else tasks[:warm]:
        yield task, function(shared, task)
    if workers <= 1:
        return
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    lifeline, our_end = Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(workers, initializer=_hold, initargs=(shared, lifeline), env=threads)
    try:
        futures = {pool.submit(_with_held, function, task): task for task in tasks[warm:]}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenExecutor:
        raise SolverError(
            "a worker process died, perhaps out of memory. With `out`, resume with fewer `workers`."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
        our_end.close()
        lifeline.close()


def _hold(shared: object, lifeline: Connection) -> None:
    _held[:] = [shared]
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()


def _end_with_parent(lifeline: Connection) -> None:
    """Nothing is ever sent down the pipe, but the system closes it however the parent ends."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)


def _with_held(function: Callable[[Any, Task], Result], task: Task) -> Result:
    return function(_held[0], task)


def _on_cluster(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Sequence[Task],
    cluster: Client | str,
    if_fatal: Callable[[str], Result] | None,
) -> Generator[tuple[Task, Result], None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError("running on a cluster needs Dask: pip install 'dask[distributed]'") from None
    with ExitStack() as stack:
        client = cluster
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, timeout=20, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {cluster}: {error}") from None
        # As a task rather than scattered data, so that the scheduler can make it again if its workers are lost.
        sent = client.submit(_identity, shared, pure=False)
        futures = {client.submit(function, sent, task, pure=False): task for task in tasks}
        stack.callback(lambda: client.cancel(list(futures)))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except distributed.KilledWorker as error:
                if if_fatal is None:
                    raise SolverError(f"a task kept killing its worker, perhaps out of memory: {error}") from None
                result = if_fatal(f"it kept killing its worker: {error}")
            yield futures.pop(future), result


def _identity(shared: Shared) -> Shared:
    return shared
