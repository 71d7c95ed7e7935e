"""From a family's target to ArviZ's groups."""

import contextlib
import math
from collections.abc import Mapping

import jax
import numpy as np
from numpyro.distributions import Distribution

from jaxspat.bayes import nuts
from jaxspat.bayes.container import Container, container, dataset, quality_notes
from jaxspat.bayes.target import Labelled, Target, generator
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.models.options import random_key
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.memory import check_memory
from jaxspat.progress import progress_bar
from jaxspat.results.axes import labels, shapes

_DERIVED_NUMBERS = 5e6  # the draws are thinned to keep the derived group near this size


def _split(key: Array, count: int) -> list[jax.Array]:
    """Independent keys, without the compiling that `jax.random.split` takes."""
    return [random_key(seed) for seed in generator(key).integers(2**63, size=count).tolist()]


def _stored(draws: Params) -> Params:
    return {name: values for name, values in draws.items() if not name.startswith("_")}


def _parameters(target: Target, draws: Params) -> dict[str, Labelled]:
    names = [name for name in (*target.axes, *draws) if name in _stored(draws)]
    return {name: Labelled(draws[name], target.axes.get(name, {})) for name in names}


def posterior(
    target: Target,
    priors: Mapping[str, Distribution] | None,
    key: Array,
    notes: list[str],
    *,
    draws: int,
    warmup: int,
    chains: int,
    accept: float,
    progress: bool | None,
) -> Container:
    """Run the chains, and gather all that follows from their draws."""
    size = len(labels(target.axes))
    check_memory(
        8.0 * size * (size + chains * (draws + warmup)),
        f"Sampling {size:,} parameters",
        "Use fewer draws, or a smaller model.",
    )
    chosen = target.priors(priors)
    first, walking, last = _split(key, 3)
    plan = nuts.Plan(draws=int(draws), warmup=int(warmup), chains=int(chains), accept=float(accept))
    with progress_bar("Sampling", chains * (warmup + draws), progress) as report:
        starts = target.starts(first, chains)
        found, stats = nuts.run(target, chosen, starts, walking, plan, report)
    found = target.complete(found, last)
    stride = math.ceil(chains * draws * target.derived_size / _DERIVED_NUMBERS)
    kept = range(0, draws, stride)
    rows = np.add.outer(draws * np.arange(chains), kept).ravel()
    derived = target.derived({name: values[rows] for name, values in found.items()})
    statistics = {name: Labelled(values, {}) for name, values in stats.items()}
    groups = {
        "posterior": dataset(_parameters(target, found), chains, range(draws)),
        "derived": dataset(derived, chains, kept),
        "sample_stats": dataset(statistics, chains, range(draws)),
        "observed_data": dataset({"y": target.observed}),
    }
    if not target.no_pointwise:
        groups["log_likelihood"] = dataset({"y": target.pointwise(found)}, chains, range(draws))
    doubts = target.notes(starts[0].params)
    doubts += quality_notes(groups["posterior"][list(chosen)], stats)
    groups["posterior"].attrs |= {
        "notes": "\n".join([*notes, *doubts]),
        "no_log_likelihood": target.no_pointwise,
        **target.settings,
    }
    return container({name: group for name, group in groups.items() if group.data_vars})


def _predict(target: Target, found: Params, key: Array, group: str) -> Container:
    count = len(next(iter(found.values())))
    check_memory(
        2.0 * count * target.observed.values.size, f"{count:,} data sets", "Use fewer draws."
    )
    sets = np.full((count, *target.observed.values.shape), np.nan)
    for i, own in enumerate(_split(key, count)):
        with contextlib.suppress(InputError):
            sets[i] = target.predict(own, {name: v[i] for name, v in _stored(found).items()})
    missing = np.isnan(sets) & ~np.isnan(target.observed.values)
    if lost := missing.reshape(count, -1).any(axis=1).sum():
        warn(
            f"For {lost} of {count} draws the process explodes or does not exist, and their data"
            " sets are NaN.",
            InferenceWarning,
        )
    predicted = {"y": Labelled(sets, target.observed.dims)}
    groups = {
        group: dataset(_parameters(target, found), 1, range(count)),
        f"{group}_predictive": dataset(predicted, 1, range(count)),
        "observed_data": dataset({"y": target.observed}),
    }
    return container(groups)


def prior_predictive(
    target: Target, priors: Mapping[str, Distribution] | None, key: Array, draws: int
) -> Container:
    """Parameters from the priors, and a data set for each."""
    chosen = target.priors(priors)
    *keys, extra, noise = _split(key, len(chosen) + 2)
    found: Params = {
        name: np.array(prior.sample(own, (draws,)))
        for (name, prior), own in zip(chosen.items(), keys)
    }
    return _predict(target, target.complete(found, extra, prior=True), noise, "prior")


def posterior_predictive(target: Target, result: Container, key: Array, draws: int) -> Container:
    """Evenly spaced draws of a posterior, and a data set for each."""
    if not hasattr(result, "posterior"):
        raise InputError(f"Pass what sample() returned, not a {type(result).__name__}.")
    for name, setting in target.settings.items():
        if (sampled := result.posterior.attrs.get(name, setting)) != setting:
            raise InputError(
                f"This posterior was sampled with {name}: {sampled}, and not {setting}. Pass the"
                " same option as to sample()."
            )
    found = {
        str(name): np.concatenate(v.to_numpy()) for name, v in result.posterior.data_vars.items()
    }
    for name, shape in shapes(target.axes).items():
        if 0 not in shape and (name not in found or found[name].shape[1:] != shape):
            raise InputError(
                f"This posterior has no {name} of shape {shape}. Use the model and the options that"
                " it was sampled with."
            )
    total = len(next(iter(found.values())))
    rows = np.linspace(0, total - 1, min(draws, total)).astype(int)
    return _predict(target, {name: v[rows] for name, v in found.items()}, key, "posterior")
