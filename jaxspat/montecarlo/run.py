"""Dividing a study into chunks, and running those that a checkpoint does not hold."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from jaxspat.checks import check_count
from jaxspat.errors import InputError, warn
from jaxspat.montecarlo import chunks
from jaxspat.montecarlo.checkpoint import Checkpoint
from jaxspat.montecarlo.designs import (
    Columns,
    Design,
    Designs,
    Estimator,
    Simulator,
    Truth,
    expand,
    varying,
)
from jaxspat.montecarlo.measures import true_values
from jaxspat.montecarlo.program import Program, run_chunk
from jaxspat.montecarlo.study import Study
from jaxspat.montecarlo.workers import Workers, workers
from jaxspat.numerics.memory import check_memory
from jaxspat.progress import progress_bar

if TYPE_CHECKING:
    from distributed import Client


class _Task(NamedTuple):
    design: int
    start: int
    stop: int


class _Run:
    """A study under way. `done` holds each design's chunks."""

    def __init__(
        self, program: Program, seed: int, grid: list[Design], store: Checkpoint | None
    ) -> None:
        self.program = program
        self.seed = seed
        self.grid = grid
        self.store = store
        self.done = [store.load(design) if store else {} for design in grid]
        self.replaced = 0

    def results(
        self, pool: Workers, tasks: Iterable[_Task]
    ) -> contextlib.AbstractContextManager[Iterator[tuple[_Task, Columns]]]:
        calls: dict[_Task, tuple[object, ...]] = {
            task: (self.program, self.seed, self.grid[task.design], task.start, task.stop)
            for task in tasks
        }
        return contextlib.closing(pool.run(run_chunk, calls))

    def _stored(self, design: int) -> list[_Task]:
        held = sorted(self.done[design].items())
        return [_Task(design, start, start + chunks.length(columns)) for start, columns in held]

    def unproven(self, pool: Workers) -> list[_Task]:
        """The stored chunks that other code computed, so that they must run again.

        A few replications of each design run first. If those differ, this is another study. If they
        agree, that proves nothing: a new critical value, say, changes only rare rejections.
        """
        firsts = [task for i in range(len(self.grid)) for task in self._stored(i)[:1]]
        probes = [t._replace(stop=min(t.stop, t.start + self.program.batch)) for t in firsts]
        tasks = []
        with self.results(pool, probes) as results:
            for probe, fresh in results:
                held = self.done[probe.design]
                if self.store and not chunks.same_results(held[probe.start], fresh):
                    raise self.store.foreign("its simulator or estimator gave other results")
                stored = self._stored(probe.design)
                tasks += [t for t in stored if not chunks.same_code(held[t.start], fresh)]
        return tasks

    def missing(self, replications: int, size: int) -> list[_Task]:
        return [
            _Task(design, start, stop)
            for design, held in enumerate(self.done)
            for start, stop in chunks.missing(held, replications, size)
        ]

    def keep(self, task: _Task, columns: Columns) -> None:
        held = self.done[task.design]
        if task.start in held and not chunks.same_results(held[task.start], columns):
            self.replaced += 1
        held[task.start] = columns
        if self.store:
            self.store.save(self.grid[task.design], task.start, columns)

    def notes(self) -> list[str]:
        message = (
            "The simulator or the estimator has changed since the checkpoint was written. Its"
            " replications ran again, and the new results replaced the old."
        )
        return [warn(message)] if self.replaced else []


def monte_carlo(
    simulate: Simulator,
    estimate: Estimator,
    designs: Designs,
    replications: int = 1000,
    *,
    seed: int = 0,
    truth: Truth | None = None,
    chunk_size: int | None = None,
    batch_size: int = 8,
    checkpoint: str | os.PathLike[str] | None = None,
    client: "Client | str | None" = None,
    progress: bool | None = None,
) -> Study:
    """Run `estimate(simulate(key, design), design)` many times for each design.

    Parameters
    ----------
    simulate : callable
        A pure JAX function of a key and a design, which draws one data set.
    estimate : callable
        A pure JAX function of that data set and the design. It returns a family's estimate or
        test, or a dict of arrays, in which `converged`, `boundary`, `pvalue` and `<name>_se` have
        their usual meaning.
    designs : dict of lists, list of dicts, or DataFrame
        The settings. A dict stands for its full grid.
    replications : int
        Of each design.
    seed : int
        A replication depends on this, its design and its number alone.
    truth : dict or callable, optional
        The outputs' true values, or a function of the design that gives them. By default they are
        the settings of the same name.
    chunk_size : int, optional
        How many replications go to a worker, and into one file of the checkpoint.
    batch_size : int
        How many replications each device runs at once, under `vmap`.
    checkpoint : path, optional
        A folder from which a killed run resumes. What other code stored there is never reused.
    client : distributed.Client or str, optional
        A Dask client or a scheduler's address. The default is this machine's threads.
    progress : bool, optional
        Whether to show a bar. By default a terminal or a notebook shows one.

    Returns
    -------
    Study
    """
    check_count("replications", replications)
    check_count("batch_size", batch_size)
    check_count("seed", seed, 0)
    if not (callable(simulate) and callable(estimate)):
        raise InputError(
            "simulate and estimate must be functions of (key, design) and of (data, design)."
        )
    grid = expand(designs)
    if chunk_size is None:
        width = batch_size * jax.local_device_count()
        chunk_size = width * int(np.clip(replications // (16 * width), 2, 512))
    check_count("chunk_size", chunk_size)
    total = replications * len(grid)
    check_memory(24.0 * total, f"A table of {total:,} replications", "Use fewer.")
    program = Program(simulate, estimate, batch=batch_size, traced=tuple(varying(grid)))
    store = None if checkpoint is None else Checkpoint(checkpoint, int(seed), grid)
    run = _Run(program, int(seed), grid, store)
    with workers(client) as pool:
        todo = [task for task in run.unproven(pool) if task.start < replications]
        todo += run.missing(replications, chunk_size)
        count = sum(task.stop - task.start for task in todo)
        with (
            progress_bar("Replications", count, progress) as report,
            run.results(pool, todo) as results,
        ):
            for task, columns in results:
                if not run.done[task.design]:  # a faulty `truth` must not wait for the end
                    true_values(truth, grid[task.design], columns)
                run.keep(task, columns)
                report(task.stop - task.start)
    outputs = [chunks.join(held, replications) for held in run.done]
    return Study(grid, outputs, truth=truth, seed=seed, notes=run.notes())
