"""Compiled functions."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import jax

_P = ParamSpec("_P")
_R = TypeVar("_R")


def kernel(*static: str, tiny: bool = False) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Decorate a module's function as `jax.jit` would, with these static arguments."""

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        return cast(Callable[_P, _R], jax.jit(function, static_argnames=static))

    return decorate
