"""Parameters that know which specification they belong to."""

from collections.abc import Hashable, Iterable, Mapping

import jax

from jaxspat.numerics.arrays import Array


@jax.tree_util.register_pytree_with_keys_class
class Specified(dict[str, Array]):
    """The dict of a fit whose options change the likelihood, such as breaks.

    `spec` survives copying, `|`, `grad` and `vmap`, so a model's `loglik` can honour it.
    """

    def __init__(self, values: Mapping[str, Array], spec: Hashable) -> None:
        super().__init__(values)
        self.spec = spec

    def copy(self) -> "Specified":
        return Specified(self, self.spec)

    def __or__(self, other: dict[str, Array]) -> "Specified":  # type: ignore[override]
        return Specified({**self, **other}, self.spec)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[object, Array]], Hashable]:
        names = tuple(sorted(self))
        return [(jax.tree_util.DictKey(name), self[name]) for name in names], (names, self.spec)

    @classmethod
    def tree_unflatten(
        cls, constants: tuple[tuple[str, ...], Hashable], values: Iterable[Array]
    ) -> "Specified":
        names, spec = constants
        return cls(dict(zip(names, values)), spec)
