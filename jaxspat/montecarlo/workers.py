"""Running tasks on this machine's threads, or on a Dask cluster."""

import contextlib
import functools
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import jax

from jaxspat.checks import need
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import one_blas_thread

if TYPE_CHECKING:
    from distributed import Client

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_MOST_THREADS = 16


class _Future(Protocol):
    def result(self) -> Any: ...

    def cancel(self) -> object: ...


class Workers(NamedTuple):
    """The two functions that threads and Dask both offer."""

    submit: Callable[..., _Future]
    as_completed: Callable[..., Iterable[_Future]]

    def run(
        self, function: Callable[..., _Result], arguments: dict[_Task, tuple[object, ...]]
    ) -> Generator[tuple[_Task, _Result], None, None]:
        """Each task with its result, as they finish. Closing this cancels the rest."""
        running = {self.submit(function, *values): task for task, values in arguments.items()}
        try:
            for future in self.as_completed(running):
                yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()


def _on_dask(client: "Client") -> Workers:
    """Dask's own futures. Those of its `get_executor` fail if a worker dies as it reports."""
    return Workers(
        submit=functools.partial(client.submit, pure=False),
        as_completed=functools.partial(need("distributed", "dask").as_completed, loop=client.loop),
    )


def _threads() -> int:
    """One batch seldom fills a CPU, and JAX releases the interpreter while it runs."""
    if jax.local_device_count() > 1 or jax.default_backend() != "cpu":
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def _connect(address: str) -> "Client":
    try:
        return need("distributed", "dask").Client(address, timeout=10, set_as_default=False)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, and that it runs."
        ) from error


@contextlib.contextmanager
def workers(client: "Client | str | None") -> Iterator[Workers]:
    """The workers of a Dask client or address, or else local threads."""
    if client is None:
        with one_blas_thread(), futures.ThreadPoolExecutor(_threads()) as pool:
            yield Workers(pool.submit, futures.as_completed)
    elif isinstance(client, str):
        with _connect(client) as connection:
            yield _on_dask(connection)
    elif hasattr(client, "scheduler_info"):
        yield _on_dask(client)
    else:
        raise InputError(
            f"client must be a Dask Client or a scheduler's address, not a {type(client).__name__}."
        )
