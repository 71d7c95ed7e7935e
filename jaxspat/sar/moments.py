"""The statistics of y_t = sum_i rho_i W_i y_t + e_t, and its moments e_t' W_i e_t."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.numerics.arrays import Array, static
from jaxspat.numerics.banded import Band
from jaxspat.numerics.operators import Operator
from jaxspat.weights import compiled


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stats:
    """Quadratic forms in z = (y, W_1 y, ..., W_k y). With c = (1, -rho), the residual is c'z."""

    lagged: Array  # [k + 1, T, n] z itself
    quad: Array  # [T, k, k + 1, k + 1] the moment m_ti is c' quad[t, i] c
    gram: Array  # [n, k + 1, k + 1] the mean of z z' for each unit
    norms: Array  # [k] rho is valid where sum(|rho| * norms) < 1
    band: Band | None
    scalar: bool = static()  # one bare matrix, so rho has no axis


@functools.partial(jax.jit, static_argnames="scalar")
def _reduce(
    y: Array, operators: tuple[Operator, ...], norms: Array, band: Band | None, scalar: bool
) -> Stats:
    z = jnp.stack([y, *(op(y) for op in operators)])
    # Dividing by the norms makes the moments' weights independent of the scale of each W.
    quad = jnp.stack([(z[:, None] * op(z)[None]).sum(-1) / c for op, c in zip(operators, norms)])
    quad = jnp.moveaxis(quad + quad.swapaxes(1, 2), -1, 0) / 2
    return Stats(z, quad, jnp.einsum("atn,btn->nab", z, z) / len(y), norms, band, scalar)


def prepare(y: Array, weights: Any) -> Stats:
    """The statistics of y [T, n], for one weight matrix or a dict or list of them."""
    matrices = compiled.as_tuple(weights)
    operators, norms = tuple(map(compiled.operator, matrices)), np.array(compiled.norms(matrices))
    return _reduce(y, operators, norms, compiled.band(matrices), not compiled.axis(weights))


def contrast(rho: Array) -> Array:
    """c = (1, -rho)."""
    return jnp.append(1.0, -rho)


def form(matrices: Array, rho: Array) -> Array:
    """c' M c over the last two axes. Products and sums fuse better than tiny matrix products."""
    c = contrast(rho)
    return (matrices * jnp.broadcast_to(jnp.outer(c, c), matrices.shape)).sum((-2, -1))


def residuals(rho: Array, lagged: Array) -> Array:
    """The residuals [T, n]."""
    return jnp.tensordot(contrast(rho), lagged, 1)
