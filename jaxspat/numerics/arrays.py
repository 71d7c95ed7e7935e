"""Array types, precision and threads."""

import contextlib
import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxspat.errors import InputError
from jaxspat.phrases import listing

Floats: TypeAlias = NDArray[np.float64]  # on the host
Ints: TypeAlias = NDArray[np.integer]
Bools: TypeAlias = NDArray[np.bool_]
if TYPE_CHECKING:
    import jax

    Array: TypeAlias = np.ndarray | jax.Array  # on the host, on a device, or traced
else:
    Array = np.ndarray  # so that reading a table does not import JAX
Scalar: TypeAlias = float | Array
Params: TypeAlias = dict[str, Array]

_P = ParamSpec("_P")
_R = TypeVar("_R")
_limiting = threading.Lock()


def in_float64(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run the function in double precision, and leave JAX's global setting alone."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        import jax

        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapper


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (JAX calls its LAPACK, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """On small blocks, BLAS threads only spin against JAX's own, which can halve the speed."""
    if not _limiting.acquire(blocking=False):  # another caller has set the limit, and will lift it
        yield
        return
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limiting.release()


def static() -> Any:
    """A dataclass field that `jit` treats as a constant."""
    return dataclasses.field(metadata={"static": True})


def shaped(params: Params, shapes: Mapping[str, tuple[int, ...]]) -> Params:
    """The named parameters as JAX arrays of the given shapes. Empty ones may be left out."""
    import jax.numpy as jnp

    if absent := [name for name, shape in shapes.items() if name not in params and 0 not in shape]:
        raise InputError(f"params lacks {listing(absent)}. It is a dict like fit().estimates.")
    checked = {name: jnp.asarray(params.get(name, ()), float) for name in shapes}
    for name, value in checked.items():
        if value.size != math.prod(shapes[name]):
            raise InputError(f"params[{name!r}] must have shape {shapes[name]}, not {value.shape}.")
    return {name: value.reshape(shapes[name]) for name, value in checked.items()}


def aligned_empty(shape: tuple[int, ...]) -> Floats:
    """An empty float64 array on a 64-byte boundary, which JAX can read without a copy."""
    size = math.prod(shape)
    buffer = np.empty(size + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(shape)
