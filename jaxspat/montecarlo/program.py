"""Simulate-then-estimate as one compiled program, run over a range of replications."""

import functools
import threading
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.errors import InputError
from jaxspat.montecarlo.compiling import Batched, compile_batch
from jaxspat.montecarlo.designs import Columns, Design, Estimator, Simulator, digest, is_real
from jaxspat.numerics.arrays import Array, Params, in_float64
from jaxspat.numerics.optimize import Estimate

CODE = "#code"  # the column of a chunk that tells which program computed it
_MOST_OUTPUTS = 10_000
_compiling = threading.Lock()

_Fixed = tuple[tuple[str, object], ...]  # settings and their values
_Traced = tuple[tuple[str, tuple[int, ...]], ...]  # settings and their shapes


@dataclass(frozen=True)
class Program:
    """All that a worker needs. Copies compare equal, so each process traces a study once."""

    simulate: Simulator = field(compare=False)
    estimate: Estimator = field(compare=False)
    batch: int
    traced: tuple[str, ...]  # settings that are arguments, so that one program serves many designs
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


def as_outputs(result: object) -> Params:
    """An estimator's result as named arrays, with `converged` and `boundary` among them."""
    named: Mapping[str, object]
    if isinstance(result, Estimate):
        edge = jnp.array([flags.any() for flags in result.boundary.values()])
        named = result.params | {"converged": result.converged, "boundary": edge}
    elif hasattr(result, "_asdict"):  # a test, whose paths would swamp the table
        named = {name: value for name, value in result._asdict().items() if jnp.ndim(value) == 0}
    elif isinstance(result, Mapping):
        named = result
    else:
        named = {"estimate": result}
    if any(isinstance(value, Mapping | str | None) for value in named.values()):
        raise InputError(
            "The estimator must return an Estimate, or a flat dict of numbers and arrays."
        )
    outputs: Params = {str(name): jnp.asarray(value) for name, value in named.items()}
    outputs["converged"] = jnp.all(outputs.get("converged", True))
    outputs["boundary"] = jnp.any(outputs.get("boundary", False))
    if sum(value.size for value in outputs.values()) > _MOST_OUTPUTS:
        raise InputError(
            f"The estimator returns more than {_MOST_OUTPUTS:,} numbers. Return only what the study"
            " needs."
        )
    return outputs


@jax.jit
def _key(words: jax.Array, number: Array) -> Array:
    """A replication's key, from two words of the seed and two of the design."""
    key = jax.random.wrap_key_data(words[:2], impl="threefry2x32")
    return functools.reduce(jax.random.fold_in, [*words[2:], number], key)


@functools.lru_cache(32)
def _compile(program: Program, fixed: _Fixed, traced: _Traced) -> Batched | None:
    """The compiled study, or None if the `traced` settings cannot be arguments."""

    def one(words: Array, arguments: Design, number: Array) -> Params:
        design = dict(fixed) | arguments
        return as_outputs(program.estimate(program.simulate(_key(words, number), design), design))

    inputs = np.zeros(4, np.uint32), {name: np.zeros(shape) for name, shape in traced}
    try:
        return compile_batch(one, inputs, program.batch)
    except (TypeError, InputError):  # a float is used as a shape, in an `if`, or by NumPy
        if traced:
            return None
        raise


def _for_design(program: Program, design: Design) -> tuple[Batched, Design]:
    """The compiled study, and the settings that it takes as arguments."""
    reals = {n: np.asarray(design[n], float) for n in program.traced if is_real(design[n])}
    for arguments in (reals, {}):
        fixed = tuple(item for item in design.items() if item[0] not in arguments)
        traced = tuple((name, value.shape) for name, value in arguments.items())
        with _compiling:
            batched = _compile(program, fixed, traced)
        if batched is not None:
            break
    assert batched is not None
    return batched, arguments


@in_float64
def run_chunk(program: Program, seed: int, design: Design, start: int, stop: int) -> Columns:
    """Replications start to stop - 1.

    Replication r always sits at place r % batch of a batch of one width, so the same machine code
    computes it however the work is divided.
    """
    batched, arguments = _for_design(program, design)
    words = np.array([*divmod(seed, 2**32), *divmod(int(digest(design), 16), 2**32)], np.uint32)
    first = start - start % program.batch
    width = program.batch * jax.local_device_count()
    parts = []
    for at in range(first, stop, width):
        outputs = batched.run((words, arguments), np.arange(at, at + width, dtype=np.uint32))
        parts.append({name: np.asarray(values) for name, values in outputs.items()})
    wanted = slice(start - first, stop - first)
    columns = {name: np.concatenate([part[name] for part in parts])[wanted] for name in parts[0]}
    return columns | {CODE: np.full(stop - start, batched.mark, np.uint32)}
