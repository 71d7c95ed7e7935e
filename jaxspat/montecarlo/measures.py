"""Bias, spread, coverage and rejection rates, each with its Monte Carlo error."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxspat.errors import InputError
from jaxspat.montecarlo.designs import Columns, Design, Truth
from jaxspat.phrases import listing

MEASURES = ("mean", "bias", "sd", "rmse", "coverage", "rejection")
LEVEL = 0.05  # of the tests, and one less that of the intervals
_Z = 1.959963984540054


class Measure(NamedTuple):
    """A value, and its Monte Carlo error."""

    value: float
    error: float


def scalars(arrays: Mapping[str, ArrayLike], lead: int) -> Columns:
    """One entry for each scalar, named as in rho[0] and rho_se[0], after `lead` leading axes."""
    columns = {}
    for name, values in arrays.items():
        for place in np.ndindex(np.shape(values)[lead:]):
            label = f"{name}[{', '.join(map(str, place))}]" if place else name
            columns[label] = np.asarray(values)[(..., *place)]
    return columns


def is_error(name: str) -> bool:
    """Whether the output is a standard error."""
    return name.partition("[")[0].endswith("_se")


def mean(values: np.ndarray) -> Measure:
    """The mean of numbers or of flags."""
    values = values.astype(float)
    if len(values) < 2:
        return Measure(values[0] if len(values) else math.nan, math.nan)
    return Measure(values.mean(), values.std(ddof=1) / math.sqrt(len(values)))


def _root(squares: np.ndarray) -> Measure:
    square = mean(squares)
    root = math.sqrt(square.value)
    return Measure(root, square.error / (2 * root) if root else 0.0)


def _measures(name: str, outputs: Columns, truth: float | None) -> dict[str, Measure]:
    values = outputs[name]
    found = {"mean": mean(values)}
    if name.startswith("reject"):
        return found | {"rejection": found["mean"]}
    if values.dtype == bool:
        return found
    if len(values) > 1:
        found["sd"] = _root((values - values.mean()) ** 2 * len(values) / (len(values) - 1))
    if name.startswith("pvalue"):
        found["rejection"] = mean(values < LEVEL)
    if truth is None:
        return found
    found["bias"] = mean(values - truth)
    found["rmse"] = _root((values - truth) ** 2)
    stem, bracket, place = name.partition("[")
    errors = outputs.get(f"{stem}_se{bracket}{place}")
    if errors is not None:  # a missing standard error gives no interval, so it covers nothing
        found["coverage"] = mean(np.abs(values - truth) <= _Z * errors)
    return found


def row(name: str, outputs: Columns, truths: Columns) -> dict[str, object]:
    """One quantity's figures, from a design's scalar outputs."""
    truth = float(truths[name]) if name in truths else None
    cells: dict[str, object] = {"quantity": name, "truth": math.nan if truth is None else truth}
    for measure, found in _measures(name, outputs, truth).items():
        cells[measure] = found.value
        cells[f"{measure}_mcse"] = found.error
    return cells


def true_values(truth: Truth | None, design: Design, result: Columns) -> Columns:
    """The true value of each scalar output that has one."""
    shapes = {name: values.shape[1:] for name, values in result.items()}
    given = truth(design) if callable(truth) else truth
    if given is None:
        given = {n: v for n, v in design.items() if n in shapes and np.shape(v) == shapes[n]}
    if not isinstance(given, Mapping):
        raise InputError("truth must be, or return, a dict by output, such as {'rho': 0.5}.")
    if absent := [name for name in given if name not in result]:
        raise InputError(f"truth names {listing(absent)}, which the estimator does not return.")
    for name, value in given.items():
        if np.shape(value) not in ((), shapes[name]):
            raise InputError(
                f"The truth of {name} must be one number, or have shape {shapes[name]}."
            )
    return scalars({name: np.broadcast_to(v, shapes[name]) for name, v in given.items()}, 0)
