"""Runs tasks on a dask.distributed cluster. Only paths and outcomes cross the network."""

import logging
import queue
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import distributed

from drengine.batch.inspection import check_cluster
from drengine.batch.task import Order, Outcome, Task
from drengine.batch.worker import carry_out
from drengine.model import version
from drengine.model.errors import BadParameterError, BadRequestError, DrengineError, StorageError

CONNECT_TIMEOUT_S = 10.0
NO_WORKERS_TIMEOUT_S = 60.0
_POLL_S = 1.0

_dask: Any = distributed  # It has few type hints.


class _ClusterLostError(StorageError):
    """No more work can be done."""


def run_on_cluster(
    address: str, tasks: Sequence[Task], order: Order, report: Callable[[Outcome], None]
) -> None:
    # Dask runs a task on each of a worker's threads, so a task may use no other.
    order = replace(order, parameters=order.parameters.updated({"threads": 1}))
    unreported = dict.fromkeys(tasks)

    def settle(task: Task, outcome: Outcome) -> None:
        del unreported[task]
        report(outcome)

    with _connected(address) as client:
        _wait_for_a_worker(client)
        with _contact():
            check_cluster(client, tasks, order)
        try:
            for task, outcome in _outcomes(client, tasks, order):
                if outcome:
                    settle(task, outcome)
            # Dask blames all that a dead worker held, so each suspect is tried by itself.
            for suspect in list(unreported):
                [(_, outcome)] = _outcomes(client, [suspect], order)
                cause = "every worker that tried it died, perhaps for lack of memory"
                settle(suspect, outcome or Outcome.failure(suspect, DrengineError(cause)))
        except _ClusterLostError as error:
            for task in list(unreported):
                settle(task, Outcome.failure(task, error))


def reduce_on_worker(task: Task, order: Order, wanted_version: str) -> Outcome:
    """Checks the version again, for a worker that joins a batch under way."""
    if version.__version__ != wanted_version:
        cause = (
            f"the worker {_dask.get_worker().address} has drengine {version.__version__}, "
            f"and needs version {wanted_version}"
        )
        return Outcome.failure(task, BadRequestError(cause))
    return carry_out(task, order)


def _outcomes(
    client: Any, tasks: Sequence[Task], order: Order
) -> Iterator[tuple[Task, Outcome | None]]:
    """Each task as it ends, with None if Dask gave it up because workers died."""
    run = secrets.token_hex(8)  # Under a key that it knows, Dask would give the earlier result.
    by_key = {f"drengine-{run}-{number}": task for number, task in enumerate(tasks)}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with _contact():
        futures = client.map(
            reduce_on_worker,
            list(tasks),
            key=list(by_key),
            pure=False,
            order=order,
            wanted_version=version.__version__,
        )
    for future in futures:
        future.add_done_callback(ended.put)
    while by_key:
        try:
            future = ended.get(timeout=_POLL_S)
        except queue.Empty:
            _wait_for_a_worker(client)
            continue
        try:
            outcome = _outcome_of(future, by_key[future.key])
        except TimeoutError:  # Its worker died holding the outcome, and Dask runs it again.
            _wait_for_a_worker(client)
            ended.put(future)
            continue
        future.release()  # Or it would be run again if its worker died later.
        yield by_key.pop(future.key), outcome


def _outcome_of(future: Any, task: Task) -> Outcome | None:
    try:
        outcome: Outcome = future.result(timeout=_POLL_S)
    except _dask.KilledWorker:
        return None
    except CancelledError as error:
        raise _ClusterLostError("the scheduler was lost, or cancelled the batch") from error
    except Exception as error:
        if isinstance(error, TimeoutError) and future.status != "error":
            raise
        return Outcome.failure(task, DrengineError(f"Dask could not run it: {error!r}"))
    return outcome


def _wait_for_a_worker(client: Any) -> None:
    deadline_s = time.monotonic() + NO_WORKERS_TIMEOUT_S
    with _contact():
        while not client.nthreads():
            if time.monotonic() > deadline_s:
                raise _ClusterLostError(
                    f"the scheduler has had no workers for {NO_WORKERS_TIMEOUT_S:g} s"
                )
            time.sleep(0.1)


@contextmanager
def _contact() -> Iterator[None]:
    try:
        yield
    except DrengineError:
        raise
    except Exception as error:  # What a closed client raises depends on how far it has closed.
        raise _ClusterLostError(f"the scheduler was lost ({error!r})") from error


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Closing the client withdraws the tasks that have not started."""
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True  # It adds tracebacks to what we report.
    try:
        with closing(_client(address)) as client:
            yield client
    finally:
        log.disabled = was_disabled


def _client(address: str) -> Any:
    try:
        # A client that is given a malformed address hangs for a while when it is collected.
        _dask.comm.get_address_host_port(address)
        return _dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError as error:
        raise StorageError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise BadParameterError(
            f"cannot use {address!r} as a scheduler's address, such as tcp://HOST:8786: {error}"
        ) from error
