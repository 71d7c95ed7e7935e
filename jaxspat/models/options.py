"""Arguments that the methods of every family take."""

import hashlib

import jax
import numpy as np

from jaxspat.checks import check_count
from jaxspat.errors import InputError


def check_optimizer(optimizer: object, max_steps: int) -> None:
    """Refuse what is not an optax optimiser."""
    check_count("max_steps", max_steps)
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise InputError(
            f"optimizer must be one of optax's, such as optax.adam(0.01), not {optimizer!r}."
        )


def random_key(seed: int) -> jax.Array:
    """The JAX key for a user's seed, which may have any number of digits."""
    check_count("seed", seed, 0)
    if seed >= 2**63:
        seed = int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:8])
    # These are the words of jax.random.key(seed), which would have to be compiled.
    words = np.array(divmod(int(seed), 2**32), np.uint32)
    return jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")
