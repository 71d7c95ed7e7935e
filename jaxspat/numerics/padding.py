"""Padding arrays to a few sizes, so that data of nearly the same size share compiled code."""

import numpy as np

from jaxspat.numerics.arrays import Array


def bucket(size: int, least: int = 8, steps: int = 1) -> int:
    """The padded size: `least` or more, with `steps` sizes for each doubling.

    Use one step where padding costs nothing, and more (2, 4 or 8) where the work grows with it.
    """
    if size <= least:
        return least
    stride = max((1 << (size - 1).bit_length()) // (2 * steps), 1)
    return -(-size // stride) * stride


def pad(values: Array, *sizes: int | None, fill: float = 0) -> Array:
    """Extend the leading axes to these sizes, in the array's own library. None keeps an axis."""
    widths = [(0, 0)] * values.ndim
    for axis, size in enumerate(sizes):
        if size is not None:
            widths[axis] = (0, size - values.shape[axis])
    if isinstance(values, np.ndarray):
        return np.pad(values, widths, constant_values=fill)
    import jax.numpy as jnp

    return jnp.pad(values, widths, constant_values=fill)
