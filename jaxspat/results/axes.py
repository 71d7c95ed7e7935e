"""The labels of parameters."""

import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from jaxspat.numerics.arrays import Array, Floats
from jaxspat.phrases import show

Axes = dict[str, dict[str, Sequence[Hashable]]]  # parameter -> the name and labels of each axis


def labels(axes: Axes) -> list[str]:
    """One label for each scalar parameter, as ArviZ prints it: rho, beta[x], transition[0, 1]."""
    return [
        f"{name}[{', '.join(map(show, place))}]" if place else name
        for name, dims in axes.items()
        for place in itertools.product(*dims.values())
    ]


def flat(values: Mapping[str, Array], axes: Axes) -> Floats:
    """The arrays as one vector, in the order of `labels`."""
    return np.concatenate([np.ravel(values[name]) for name in axes])


def shapes(axes: Axes) -> dict[str, tuple[int, ...]]:
    """The shape of each parameter."""
    return {name: tuple(map(len, dims.values())) for name, dims in axes.items()}
