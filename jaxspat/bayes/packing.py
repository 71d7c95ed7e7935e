"""NumPyro's distributions as arguments of stored programs.

NumPyro flattens a distribution's fields in the order of a set, which differs between processes. A
program that one process stored would take a location for a scale in the next.
"""

from dataclasses import dataclass
from typing import TypeVar

import jax
from numpyro.distributions import Distribution

from jaxspat.numerics.arrays import static

_Tree = TypeVar("_Tree")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Packed:
    """A distribution whose fields are sorted by name."""

    fields: dict[str, object]
    kind: type[Distribution] = static()
    constants: tuple[tuple[str, object], ...] = static()


def _packs(node: object) -> bool:
    return isinstance(node, Distribution) and type(node).tree_flatten is Distribution.tree_flatten


def pack(tree: _Tree) -> _Tree:
    """The pytree with its distributions in a form that flattens alike in every process."""

    def one(node: Distribution) -> object:
        if not _packs(node):
            return node
        fields, constants = node.tree_flatten()
        return _Packed(
            fields=pack(dict(zip(node.gather_pytree_data_fields(), fields))),
            kind=type(node),
            constants=tuple(sorted(zip(node.gather_pytree_aux_fields(), constants))),
        )

    return jax.tree.map(one, tree, is_leaf=_packs)


def unpack(tree: _Tree) -> _Tree:
    """The inverse of `pack`."""

    def one(node: object) -> object:
        if not isinstance(node, _Packed):
            return node
        fields = unpack(node.fields)
        constants = dict(node.constants)
        return node.kind.tree_unflatten(
            tuple(constants[name] for name in node.kind.gather_pytree_aux_fields()),
            tuple(fields[name] for name in node.kind.gather_pytree_data_fields()),
        )

    return jax.tree.map(one, tree, is_leaf=lambda node: isinstance(node, _Packed))
