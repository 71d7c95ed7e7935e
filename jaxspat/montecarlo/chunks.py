"""A design's finished replications, in chunks by their first number."""

from collections.abc import Iterator

import numpy as np

from jaxspat.montecarlo.compiling import UNKNOWN
from jaxspat.montecarlo.designs import Columns
from jaxspat.montecarlo.program import CODE

Chunks = dict[int, Columns]


def length(columns: Columns) -> int:
    """The number of replications in a chunk."""
    return len(columns["converged"])


def missing(chunks: Chunks, replications: int, size: int) -> Iterator[tuple[int, int]]:
    """The ranges that no chunk holds yet, cut at multiples of the chunk size."""
    held = sorted((start, start + length(columns)) for start, columns in chunks.items())
    at = 0
    for start, stop in [*held, (replications, replications)]:
        while at < min(start, replications):
            end = min(at - at % size + size, start, replications)
            yield at, end
            at = end
        at = max(at, stop)


def join(chunks: Chunks, replications: int) -> Columns:
    """The outputs of the first replications, in order."""
    numbers = np.concatenate([start + np.arange(length(c)) for start, c in chunks.items()])
    rows = np.unique(numbers, return_index=True)[1][:replications]
    names = sorted(chunks[0].keys() - {CODE})
    return {name: np.concatenate([c[name] for c in chunks.values()])[rows] for name in names}


def same_code(stored: Columns, fresh: Columns) -> bool:
    """Whether one program is known to have computed both."""
    mark = fresh[CODE][0]
    return bool(CODE in stored and mark != UNKNOWN and stored[CODE][0] == mark)


def same_results(stored: Columns, fresh: Columns) -> bool:
    """Whether a chunk begins with the fresh replications that converged, up to rounding."""
    names = fresh.keys() - {CODE}
    if stored.keys() - {CODE} != names:
        return False
    rows = np.flatnonzero(fresh["converged"])
    return all(
        stored[name].shape[1:] == fresh[name].shape[1:]
        and np.allclose(stored[name][rows], fresh[name][rows], rtol=1e-5, atol=1e-6, equal_nan=True)
        for name in names
    )
