"""What the four model classes share."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import pandas as pd

from jaxspat.checks import check_count
from jaxspat.errors import InputError, JaxspatWarning, warn
from jaxspat.intake.labels import own_labels, positions
from jaxspat.numerics.arrays import Array, Params, shaped
from jaxspat.phrases import listing
from jaxspat.results.fit import Axes, labels, shapes


def check_optimizer(optimizer: Any, max_steps: int) -> None:
    """Refuse what is not an optax optimiser."""
    check_count("max_steps", max_steps)
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise InputError(
            f"optimizer must be one of optax's, such as optax.adam(0.01), not {optimizer!r}."
        )


def random_key(seed: int) -> Array:
    """The JAX key for a user's seed."""
    check_count("seed", seed, 0)
    return jax.random.key(seed)


def _in_order(value: Any, name: str, axes: Axes) -> Any:
    """A labelled Series in the model's order. Its labels are like "x" or like "beta[x]"."""
    if not (isinstance(value, pd.Series) and axes[name] and own_labels(value.index)):
        return value
    full = labels({name: axes[name]})
    for wanted in (full, *axes[name].values()):
        order = positions(wanted, list(value.index))
        if len(order) == len(value) == len(full) and (order >= 0).all():
            return value.to_numpy()[order]
    raise InputError(
        f"params[{name!r}] is labelled {listing(value.index)}. Label it {listing(full)}, or pass an"
        " array."
    )


class Model:
    """Data and weights, checked and aligned. Fitting does not change a model."""

    _loglik: ClassVar[Callable[[Params, Any], Array]]
    _stats: Any
    _axes: Axes
    _notes: list[str]
    _warned = False

    def _check_precision(self) -> None:
        if not jax.config.read("jax_enable_x64") and not self._warned:
            self._warned = True
            warn(
                "JAX is in single precision, which keeps about 7 digits of this value. Call"
                " jax.config.update('jax_enable_x64', True) first. fit() and sample() do not"
                " need it.",
                JaxspatWarning,
            )

    def _checked(self, params: Params, axes: Axes) -> Params:
        """The named parameters as arrays of the right shapes, in the caller's precision."""
        self._check_precision()
        given = {name: _in_order(params[name], name, axes) for name in axes if name in params}
        return shaped(given, shapes(axes))

    def loglik(self, params: Params) -> Array:
        """The log-likelihood at a dict of arrays in the user's units. Pure, for jit and grad."""
        return type(self)._loglik(self._checked(params, self._axes), self._stats)
