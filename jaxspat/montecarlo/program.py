"""Simulate-then-estimate as one compiled program, over a batch of replications on each device."""

import functools
import hashlib
import math
import re
import threading
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxspat.errors import InputError
from jaxspat.montecarlo.designs import Design, digest, is_real
from jaxspat.numerics.arrays import Array, in_float64
from jaxspat.numerics.optimize import Estimate

Columns = dict[str, Array]

CODE = "#code"  # the column of a chunk that tells which program computed it
_MOST_OUTPUTS = 10_000
_LARGE_BATCH = 30_000  # operations
_compiling = threading.Lock()


@dataclass(frozen=True)
class Program:
    """All that a worker needs. Copies compare equal, so each process compiles once."""

    simulate: Callable[[Array, Design], Any] = field(compare=False)
    estimate: Callable[[Any, Design], Any] = field(compare=False)
    batch: int
    traced: tuple[str, ...]  # settings that are arguments, so that one program serves many designs
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class _Code:
    identity: Any
    lowered: Any = field(compare=False)


def as_outputs(result: Any) -> Columns:
    """An estimator's result as named arrays, with `converged` and `boundary` among them."""
    if isinstance(result, Estimate):
        edge = jnp.any(jnp.array([flags.any() for flags in result.boundary.values()]))
        result = result.params | {"converged": result.converged, "boundary": edge}
    elif hasattr(result, "_asdict"):  # a test, whose paths would swamp the table
        result = {name: value for name, value in result._asdict().items() if jnp.ndim(value) == 0}
    elif not isinstance(result, Mapping):
        result = {"estimate": result}
    outputs: Columns = {"converged": True, "boundary": False} | dict(result)
    if any(isinstance(value, Mapping | str | None) for value in outputs.values()):
        raise InputError(
            "The estimator must return an Estimate, or a flat dict of numbers and arrays."
        )
    outputs = {str(name): jnp.asarray(value) for name, value in outputs.items()}
    if sum(value.size for value in outputs.values()) > _MOST_OUTPUTS:
        raise InputError(
            f"The estimator returns more than {_MOST_OUTPUTS:,} numbers. Return only what the study"
            " needs."
        )
    return outputs | {
        "converged": outputs["converged"].all(),
        "boundary": outputs["boundary"].any(),
    }


def _lower(batched: Callable[..., Columns], inputs: tuple[Array, Design], batch: int) -> Any:
    devices = jax.local_devices()
    if len(devices) > 1:
        whole, split = PartitionSpec(), PartitionSpec("replication")
        mesh = Mesh(np.array(devices), ("replication",))
        batched = jax.shard_map(
            batched, mesh=mesh, in_specs=(whole, whole, split), out_specs=split, check_vma=False
        )
    return jax.jit(batched).lower(*inputs, np.zeros(batch * len(devices), np.uint32))


def _batches_large_matrices(code: str) -> bool:
    """Whether a CPU program hands LAPACK a batch that is large enough to be split among threads.

    jaxlib 0.10 then blocks one thread of a pool on the others, so that two such calls at once can
    hang for good. A batch gains nothing on matrices of that size.
    """
    for operands in re.findall(r"@lapack_\w+\(.* : \((.*)\) ->", code):
        shapes = [[int(size) for size in re.findall(r"(\d+)x", t)] for t in operands.split(", ")]
        if len(shapes[0]) > 2 and max(map(math.prod, shapes)) * min(shapes[0][-2:]) > _LARGE_BATCH:
            return True
    return False


@functools.lru_cache(32)
def _compile(
    program: Program,
    fixed: tuple[tuple[str, Any], ...],
    shapes: tuple[tuple[str, tuple[int, ...]], ...],
) -> tuple[Any, bytes]:
    def one(words: Array, traced: Design, index: Array) -> Columns:
        key = functools.reduce(
            jax.random.fold_in,
            [*words[2:], index],
            jax.random.wrap_key_data(words[:2], impl="threefry2x32"),
        )
        design = dict(fixed) | traced
        return as_outputs(program.estimate(program.simulate(key, design), design))

    def in_turn(words: Array, traced: Design, indices: Array) -> Columns:
        return jax.lax.map(functools.partial(one, words, traced), indices)

    inputs = np.zeros(4, np.uint32), {name: np.zeros(shape) for name, shape in shapes}
    lowered = _lower(jax.vmap(one, (None, None, 0)), inputs, program.batch)
    text = lowered.as_text()
    if _batches_large_matrices(text):
        lowered = _lower(in_turn, inputs, program.batch)
        text = lowered.as_text()
    # Each study is traced afresh, since a user's functions may read variables that have changed.
    code = hashlib.sha256(text.encode()).digest()
    if "jax.const" in text:  # JAX holds closed-over arrays apart, so equal text is not equal code
        return lowered.compile(), code
    return _executable(_Code((code, lowered.in_tree, lowered.out_tree), lowered)), code


@functools.lru_cache(32)
def _executable(code: _Code) -> Any:
    return code.lowered.compile()


@functools.lru_cache(32)
def _traceable(program: Program, fixed: tuple[tuple[str, Any], ...], shapes: Any) -> bool:
    try:
        _compile(program, fixed, shapes)
    except (TypeError, InputError):  # a float is used as a shape, in an `if`, or by NumPy
        return False
    return True


@in_float64
def run_chunk(program: Program, seed: int, design: Design, start: int, stop: int) -> Columns:
    """Replications start to stop - 1.

    Replication r always sits at place r % batch of a batch of one width, so the same machine code
    computes it however the work is divided.
    """
    traced = {
        name: np.asarray(design[name], float) for name in program.traced if is_real(design[name])
    }
    fixed = tuple(item for item in design.items() if item[0] not in traced)
    shapes = tuple((name, value.shape) for name, value in traced.items())
    with _compiling:
        if traced and not _traceable(program, fixed, shapes):
            traced, fixed, shapes = {}, tuple(design.items()), ()
        compiled, code = _compile(program, fixed, shapes)
    words = np.array([*divmod(seed, 2**32), *divmod(int(digest(design), 16), 2**32)], np.uint32)
    first, width = start - start % program.batch, program.batch * jax.local_device_count()
    parts = [
        jax.device_get(compiled(words, traced, np.arange(at, at + width, dtype=np.uint32)))
        for at in range(first, stop, width)
    ]
    return {
        name: np.concatenate([p[name] for p in parts])[start - first : stop - first]
        for name in parts[0]
    } | {CODE: np.full(stop - start, int.from_bytes(code[:4]), np.uint32)}
