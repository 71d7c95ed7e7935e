"""Dividing a study into chunks, and running them here or on a Dask cluster."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent import futures
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxspat.checks import check_count, need
from jaxspat.errors import InputError
from jaxspat.montecarlo.checkpoint import Checkpoint
from jaxspat.montecarlo.designs import Design, expand, varying
from jaxspat.montecarlo.program import CODE, Columns, Program, run_chunk
from jaxspat.montecarlo.study import FLAGS, Study, true_values
from jaxspat.numerics.arrays import Array, one_blas_thread
from jaxspat.numerics.memory import check_memory
from jaxspat.progress import progress_bar

Task = tuple[int, int, int]  # the design's position, and the range of replications
Runner = Callable[[list[Task]], Iterator[tuple[Task, Columns]]]


class _Pool(NamedTuple):
    submit: Callable[..., Any]
    as_completed: Callable[[Iterable[Any]], Iterable[Any]]


def _on_dask(client: Any) -> _Pool:
    """Dask's own futures. Those of its `get_executor` fail if a worker dies as it reports."""
    return _Pool(
        functools.partial(client.submit, pure=False),
        functools.partial(need("distributed", "dask").as_completed, loop=client.loop),
    )


@contextlib.contextmanager
def _pool(client: Any) -> Iterator[_Pool]:
    if client is None:
        # One batch seldom fills a CPU, and JAX releases the interpreter while it runs.
        alone = jax.local_device_count() == 1 and jax.default_backend() == "cpu"
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with (
            one_blas_thread(),
            futures.ThreadPoolExecutor(min(cores or 1, 16) if alone else 1) as pool,
        ):
            yield _Pool(pool.submit, futures.as_completed)
    elif isinstance(client, str):
        try:
            connection = need("distributed", "dask").Client(
                client, timeout=10, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {client}. Check the address, and that it runs."
            ) from error
        with connection:
            yield _on_dask(connection)
    elif hasattr(client, "scheduler_info"):
        yield _on_dask(client)
    else:
        raise InputError(
            f"client must be a Dask Client or a scheduler's address, not a {type(client).__name__}."
        )


def _missing(chunks: dict[int, Columns], replications: int, size: int) -> Iterator[tuple[int, int]]:
    """The ranges that no chunk holds yet, cut at multiples of the chunk size."""
    at = 0
    for start, length in [
        *sorted((s, len(c["converged"])) for s, c in chunks.items()),
        (replications, 0),
    ]:
        while at < min(start, replications):
            stop = min(at - at % size + size, start, replications)
            yield at, stop
            at = stop
        at = max(at, start + length)


def _join(chunks: dict[int, Columns], replications: int) -> Columns:
    index = np.concatenate([start + np.arange(len(c["converged"])) for start, c in chunks.items()])
    rows = np.unique(index, return_index=True)[1][:replications]
    names = sorted(chunks[0].keys() - {CODE})
    return {name: np.concatenate([c[name] for c in chunks.values()])[rows] for name in names}


def _same(stored: Columns, fresh: Columns) -> bool:
    used, names = fresh["converged"], fresh.keys() - {CODE}
    return stored.keys() - {CODE} == names and all(
        stored[n].shape[1:] == fresh[n].shape[1:]
        and np.allclose(stored[n][: len(used)][used], fresh[n][used], 1e-5, 1e-6, equal_nan=True)
        for n in names
    )


def _verify(store: Checkpoint, done: list[dict[int, Columns]], run: Runner, batch: int) -> None:
    """Repeat a few stored replications, which shows whether the functions are still the same.

    A few counts or rejections can agree by chance. So where the compiled code differs, as it also
    does after an upgrade, chunks that hold such outputs are repeated whole.
    """

    def repeat(tasks: list[Task]) -> dict[int, Columns]:
        latest = {}
        for (i, start, _), fresh in run(tasks):
            if not _same(done[i][start], fresh):
                raise store.foreign("its simulator or estimator gave other results")
            latest[i] = fresh
        return latest

    spans = [[(i, s, s + len(c[s]["converged"])) for s in sorted(c)] for i, c in enumerate(done)]
    firsts = [(i, a, min(b, a + batch)) for i, a, b in (each[0] for each in spans if each)]
    doubtful = []
    for i, fresh in repeat(firsts).items():
        if any(fresh[n].dtype.kind != "f" for n in fresh.keys() - {CODE, *FLAGS}):
            doubtful += [t for t in spans[i] if fresh[CODE][0] not in done[i][t[1]].get(CODE, ())]
    repeat(doubtful)


def monte_carlo(
    simulate: Callable[[Array, Design], Any],
    estimate: Callable[[Any, Design], Any],
    designs: Any,
    replications: int = 1000,
    *,
    seed: int = 0,
    truth: Mapping[str, Any] | Callable[[Design], Mapping[str, Any]] | None = None,
    chunk_size: int | None = None,
    batch_size: int = 8,
    checkpoint: Any = None,
    client: Any = None,
    progress: bool | None = None,
) -> Study:
    """Run `estimate(simulate(key, design), design)` many times for each design.

    Both are pure JAX functions. `estimate` returns a family's estimate or test, or a dict of
    arrays, in which `converged`, `boundary`, `pvalue` and `<name>_se` have their usual meaning.
    `designs` is a dict of lists, for the full grid, or a list of dicts. `truth` gives the true
    values; by default they are the design's settings of the same name.

    Each device runs `batch_size` replications at once under `vmap`. A chunk of `chunk_size` is
    what goes to a worker of the Dask `client`, and into the `checkpoint` folder.
    """
    for name, value in (("replications", replications), ("batch_size", batch_size)):
        check_count(name, value)
    check_count("seed", seed, 0)
    if not (callable(simulate) and callable(estimate)):
        raise InputError(
            "simulate and estimate must be functions of (key, design) and of (data, design)."
        )
    grid, usual = expand(designs), batch_size * jax.local_device_count()
    size = (
        usual * int(np.clip(replications // (16 * usual), 2, 512))
        if chunk_size is None
        else chunk_size
    )
    check_count("chunk_size", size)
    check_memory(
        24.0 * replications * len(grid),
        f"A table of {replications * len(grid):,} replications",
        "Use fewer.",
    )
    program = Program(simulate, estimate, batch_size, tuple(varying(grid)))
    store = None if checkpoint is None else Checkpoint(checkpoint, int(seed), grid)
    done = [store.load(design) if store else {} for design in grid]
    todo = [
        (i, *span) for i, chunks in enumerate(done) for span in _missing(chunks, replications, size)
    ]
    with (
        _pool(client) as pool,
        progress_bar("Replications", sum(b - a for _, a, b in todo), progress) as report,
    ):

        def run(tasks: list[Task]) -> Iterator[tuple[Task, Columns]]:
            running = {
                pool.submit(run_chunk, program, int(seed), grid[t[0]], *t[1:]): t for t in tasks
            }
            try:
                for future in pool.as_completed(running):
                    yield running.pop(future), future.result()
            finally:
                for future in running:
                    future.cancel()

        if store:
            _verify(store, done, run, batch_size)
        with contextlib.closing(run(todo)) as finished:  # type: ignore[type-var]
            for (i, start, stop), columns in finished:
                if not done[i]:  # a faulty `truth` must not wait for the end of a long run
                    true_values(truth, grid[i], columns)
                done[i][start] = columns
                if store:
                    store.save(grid[i], start, columns)
                report(stop - start)
    return Study(grid, [_join(chunks, replications) for chunks in done], truth, seed)
