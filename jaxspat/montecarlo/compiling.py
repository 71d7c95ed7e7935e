"""Compiling one replication for a batch on each device, and recognising code that was seen before.

A user's functions may read variables that have changed, so each study traces them afresh. That is
quick, since JAX remembers the jitted functions that they call. If the trace is a known one, the
slow steps of batching, lowering and compiling are skipped.
"""

import functools
import hashlib
import math
import re
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend import core
from jax.sharding import Mesh, PartitionSpec
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from jaxspat.numerics.arrays import Array

_T = TypeVar("_T")
_KEPT = 32  # programs
_LARGE_BATCH = 30_000  # operations

UNKNOWN = 0  # the mark of a program that calls back into Python, where anything may have changed


class Batched(NamedTuple):
    """A compiled program, and 32 bits that are the same in each process that has this program."""

    run: Compiled
    mark: int


@dataclass(frozen=True)
class _Keyed(Generic[_T]):
    """A value that a cache compares by its key."""

    key: Hashable
    value: _T = field(compare=False)


class _Trace(NamedTuple):
    jaxpr: core.ClosedJaxpr
    inputs: tuple[object, ...]  # but for the last, which is the replication's number
    outputs: PyTreeDef
    batch: int


def _content(value: object) -> bytes:
    """A digest of a constant."""
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return hashlib.sha256(np.asarray(value).tobytes()).digest()


def _structure(closed: core.ClosedJaxpr) -> Hashable:
    """Equal for two traces only if they compute the same. Inner traces must be the same objects."""
    numbers: dict[core.Var, int] = {}

    def name(atom: core.Var | core.Literal) -> Hashable:
        if isinstance(atom, core.Literal):
            return atom.aval, _content(atom.val)
        return atom.aval, numbers.setdefault(atom, len(numbers))

    jaxpr = closed.jaxpr
    given = tuple(map(name, [*jaxpr.constvars, *jaxpr.invars]))
    steps = tuple(
        (step.primitive, *step.params.items(), *map(name, [*step.invars, *step.outvars]))
        for step in jaxpr.eqns
    )
    return given, steps, tuple(map(name, jaxpr.outvars)), tuple(map(_content, closed.consts))


def _arrays(node: object) -> Iterator[object]:
    """The constant arrays in a trace, at any depth."""
    if isinstance(node, tuple | list):
        for item in node:
            yield from _arrays(item)
    elif isinstance(node, core.Literal) and np.ndim(node.val):
        yield node.val
    elif isinstance(node, core.ClosedJaxpr | core.Jaxpr):
        yield from getattr(node, "consts", ())
        for step in node.eqns:
            yield from _arrays([*step.invars, *step.params.values()])
        yield from _arrays(getattr(node, "jaxpr", node).outvars)


def _lower(batched: Callable[..., object], trace: _Trace) -> Lowered:
    devices = jax.local_devices()
    if len(devices) > 1:
        split = PartitionSpec("replication")
        batched = jax.shard_map(
            batched,
            mesh=Mesh(np.array(devices), ("replication",)),
            in_specs=(PartitionSpec(), split),
            out_specs=split,
            check_vma=False,
        )
    return jax.jit(batched).lower(trace.inputs, np.zeros(trace.batch * len(devices), np.uint32))


def _batches_large_matrices(text: str) -> bool:
    """Whether a CPU program hands LAPACK a batch that is large enough to be split among threads.

    jaxlib 0.10 then blocks one thread of a pool on the others, so that two such calls at once can
    hang for good. A batch gains nothing on matrices of that size.
    """
    for operands in re.findall(r"@lapack_\w+\(.* : \((.*)\) ->", text):
        shapes = [[int(size) for size in re.findall(r"(\d+)x", t)] for t in operands.split(", ")]
        if len(shapes[0]) > 2 and max(map(math.prod, shapes)) * min(shapes[0][-2:]) > _LARGE_BATCH:
            return True
    return False


@functools.lru_cache(_KEPT)
def _from_text(lowered: _Keyed[Lowered]) -> Compiled:
    return lowered.value.compile()


@functools.lru_cache(_KEPT)
def _from_trace(keyed: _Keyed[_Trace]) -> Batched:
    trace = keyed.value

    def one(inputs: object, number: Array) -> object:
        leaves = core.jaxpr_as_fun(trace.jaxpr)(*jax.tree.leaves(inputs), number)
        return trace.outputs.unflatten(leaves)

    def in_turn(inputs: object, numbers: Array) -> object:
        return jax.lax.map(functools.partial(one, inputs), numbers)

    lowered = _lower(jax.vmap(one, (None, 0)), trace)
    text = lowered.as_text()
    if _batches_large_matrices(text):
        lowered = _lower(in_turn, trace)
        text = lowered.as_text()
    if re.search(r"custom_call @\w*callback", text):
        return Batched(lowered.compile(), UNKNOWN)
    digest = hashlib.sha256(text.encode())
    if "jax.const" in text:  # JAX holds closed-over arrays apart, so equal text is not equal code
        digest.update(b"".join(map(_content, _arrays(trace.jaxpr))))
        compiled = lowered.compile()
    else:
        compiled = _from_text(_Keyed((digest.digest(), lowered.in_tree, trace.outputs), lowered))
    return Batched(compiled, int.from_bytes(digest.digest()[:4]))


def compile_batch(one: Callable[..., object], inputs: tuple[object, ...], batch: int) -> Batched:
    """Turn `one(*inputs, number)` into a program of the inputs and a batch of numbers."""
    jaxpr, shapes = jax.make_jaxpr(one, return_shape=True)(*inputs, np.uint32(0))
    outputs = jax.tree.structure(shapes)
    settings = repr(jax.config.values)
    key = _structure(jaxpr), jax.tree.structure(inputs), outputs, batch, settings
    return _from_trace(_Keyed(key, _Trace(jaxpr, inputs, outputs, batch)))
