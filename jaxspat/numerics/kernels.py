"""`jax.jit` for the package's own functions, with compiled programs that outlive the process.

A stored program is loaded without being traced, which JAX's own cache cannot skip.
"""

import contextlib
import dataclasses
import functools
import inspect
import os
import pickle
import threading
import zlib
from collections.abc import Callable, Hashable
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from jaxspat.storage import cache

_P = ParamSpec("_P")
_R = TypeVar("_R")
_TRUSTED = ("builtins", "jaxspat", "numpyro")  # their versions are part of the cache's key
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans")
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)


class _Unnamed(Exception):
    """A value that another process could not recognise, such as a user's optimiser."""


def _name(value: object) -> str:
    """Text that stands for this static value, and for no other, in every process."""
    if value is None or isinstance(value, bool | int | float | str | np.generic):
        return repr(value)
    if isinstance(value, PyTreeDef):
        node = value.node_data()
        if node and hasattr(node[0], "gather_pytree_data_fields"):
            raise _Unnamed  # a NumPyro distribution orders its fields anew in each process
        return _name([node, value.num_leaves, *value.children()])
    if isinstance(value, type | Kernel) or inspect.isfunction(value):
        path = f"{value.__module__}.{value.__qualname__}"
        if "<" in path or path.partition(".")[0] not in _TRUSTED:
            raise _Unnamed
        return path
    if isinstance(value, tuple | list):
        parts = list(value)
    elif isinstance(value, dict):
        parts = list(value.items())
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    else:
        raise _Unnamed
    return f"{_name(type(value))}({','.join(map(_name, parts))})"


def _kind(leaf: object) -> Hashable:
    """What a program assumes of one argument."""
    if isinstance(leaf, np.ndarray | np.generic | jax.Array):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return type(leaf).__name__


@functools.cache
def _on_one_cpu() -> bool:
    return [device.platform for device in jax.devices()] == ["cpu"]


@functools.cache
def _link_lapack() -> None:
    """jaxlib links LAPACK when it first lowers a call to it, which a loaded program skips."""
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _load(key: str) -> Compiled | None:
    stored = cache.read(key)
    if stored is None:
        return None
    try:
        code, inputs, outputs = pickle.loads(zlib.decompress(stored))
        if b"lapack" in code:
            _link_lapack()
        return serialize_executable.deserialize_and_load(code, inputs, outputs)
    except Exception:  # whatever is wrong with the entry, compiling mends it
        return None


def _store(key: str, program: Compiled) -> None:
    # A program that came from JAX's own cache has lost the object code that storing needs.
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    with contextlib.suppress(Exception):  # a program that cannot be stored still runs
        cache.write(key, zlib.compress(pickle.dumps(serialize_executable.serialize(program)), 1))


class Kernel(Generic[_P, _R]):
    """A compiled function. Under `jit`, `vmap` or `grad`, and on a GPU, it is `jax.jit`'s."""

    __qualname__: str

    def __init__(self, function: Callable[_P, _R], static: tuple[str, ...], tiny: bool) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._signature = inspect.signature(function)
        self._static = static
        self._jitted = jax.jit(function, static_argnames=static)
        self._options: dict[str, Any] = {}
        if jax.__version_info__ < (0, 11):  # its older code generator compiles much faster
            self._options["xla_cpu_use_fusion_emitters"] = False
        if tiny:
            self._options["xla_backend_optimization_level"] = 0
        self._programs: dict[Hashable, Compiled] = {}
        self._compiling = threading.RLock()

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        bound = self._signature.bind(*args, **kwargs)
        bound.apply_defaults()
        arguments = dict(bound.arguments)
        static = tuple((name, arguments.pop(name)) for name in self._static)
        leaves, tree = jax.tree.flatten(arguments)
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
        if traced or any(getattr(jax.config, name) for name in _DEBUGGING) or not _on_one_cpu():
            return self._jitted(*args, **kwargs)
        settings = tuple(getattr(jax.config, name) for name in _SETTINGS)
        key = static, tree, tuple(map(_kind, leaves)), settings
        with self._compiling:
            if key not in self._programs:
                self._programs[key] = self._program(dict(static), tree, leaves, settings)
        return self._programs[key](*leaves)

    def _program(
        self, static: dict[str, Any], tree: PyTreeDef, leaves: list[object], settings: Hashable
    ) -> Compiled:
        def flat(*values: object) -> _R:
            return self._function(**static, **tree.unflatten(values))  # type: ignore[call-arg]

        flat.__name__ = self._function.__name__
        key = None
        if cache.enabled():
            with contextlib.suppress(_Unnamed):
                context = [_kind(leaf) for leaf in leaves], settings, os.environ.get("XLA_FLAGS")
                key = _name([self, static, tree]) + repr(context)
        program = None if key is None else _load(key)
        if program is None:
            program = jax.jit(flat).lower(*leaves).compile(self._options)
            if key is not None:
                _store(key, program)
        return program

    def __getattr__(self, name: str) -> Any:
        """`lower`, `trace` and the other methods of a jitted function."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._jitted, name)

    def __reduce__(self) -> str:
        return self.__qualname__


def kernel(*static: str, tiny: bool = False) -> Callable[[Callable[_P, _R]], Kernel[_P, _R]]:
    """Decorate a module's function as `jax.jit` would, with these static arguments.

    `tiny` skips the optimisation of the machine code, for problems that are solved in less time
    than optimising would take.
    """
    return lambda function: Kernel(function, static, tiny)
