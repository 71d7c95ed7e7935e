"""From a family's target to ArviZ's groups."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxspat.bayes import nuts
from jaxspat.bayes.container import container, dataset, quality_notes
from jaxspat.bayes.target import Labelled, Target
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.memory import check_memory
from jaxspat.progress import progress_bar
from jaxspat.results.axes import labels, shapes

_DERIVED_NUMBERS = 5e6  # the draws are thinned to keep the derived group near this size


def _parameters(target: Target, draws: Params) -> dict[str, Labelled]:
    names = [name for name in (*target.axes, *draws) if name in draws and name[0] != "_"]
    return {name: Labelled(draws[name], target.axes.get(name, {})) for name in names}


def posterior(
    target: Target,
    priors: Mapping[str, Any] | None,
    key: Array,
    notes: list[str],
    *,
    draws: int,
    warmup: int,
    chains: int,
    accept: float,
    progress: bool | None,
) -> Any:
    """Run the chains, and gather all that follows from their draws."""
    size = len(labels(target.axes))
    check_memory(
        8.0 * size * (size + chains * (draws + warmup)),
        f"Sampling {size:,} parameters",
        "Use fewer draws, or a smaller model.",
    )
    chosen, (first, walking, last) = target.priors(priors), jax.random.split(key, 3)
    with progress_bar("Sampling", chains * (warmup + draws), progress) as report:
        starts = target.starts(first, chains)
        options: dict[str, Any] = {
            "draws": draws,
            "warmup": warmup,
            "chains": chains,
            "accept": accept,
        }
        found, stats = nuts.run(
            target.loglik, target.data, chosen, starts, walking, report=report, **options
        )
    found = target.complete(found, last)
    kept = np.arange(0, draws, math.ceil(chains * draws * target.derived_size / _DERIVED_NUMBERS))
    rows = (draws * np.arange(chains)[:, None] + kept).ravel()
    groups = {
        "posterior": dataset(_parameters(target, found), chains, range(draws)),
        "derived": dataset(
            target.derived({name: v[rows] for name, v in found.items()}), chains, kept
        ),
        "sample_stats": dataset(
            {name: Labelled(v, {}) for name, v in stats.items()}, chains, range(draws)
        ),
        "observed_data": dataset({"y": target.observed}),
    }
    if not target.no_pointwise:
        groups["log_likelihood"] = dataset({"y": target.pointwise(found)}, chains, range(draws))
    notes = (
        notes
        + target.notes(starts[0].params)
        + quality_notes(groups["posterior"][list(chosen)], stats)
    )
    groups["posterior"].attrs |= {
        "notes": "\n".join(notes),
        "no_log_likelihood": target.no_pointwise,
        **target.settings,
    }
    return container({name: group for name, group in groups.items() if group.data_vars})


def _predict(target: Target, found: Params, key: Array, name: str) -> Any:
    count = len(next(iter(found.values())))
    check_memory(
        2.0 * count * target.observed.values.size, f"{count:,} data sets", "Use fewer draws."
    )
    values = np.full((count, *target.observed.values.shape), np.nan)
    for i in range(count):
        try:
            values[i] = target.predict(
                jax.random.fold_in(key, i), {n: v[i] for n, v in found.items() if n[0] != "_"}
            )
        except InputError:
            continue
    if lost := np.isnan(values.reshape(count, -1)).any(axis=1).sum():
        warn(
            f"For {lost} of {count} draws the process explodes or does not exist, and their data"
            " sets are NaN.",
            InferenceWarning,
        )
    return container(
        {
            name: dataset(_parameters(target, found), 1, range(count)),
            f"{name}_predictive": dataset(
                {"y": Labelled(values, target.observed.dims)}, 1, range(count)
            ),
            "observed_data": dataset({"y": target.observed}),
        }
    )


def prior_predictive(
    target: Target, priors: Mapping[str, Any] | None, key: Array, draws: int
) -> Any:
    """Parameters from the priors, and a data set for each."""
    chosen = target.priors(priors)
    *keys, extra, noise = jax.random.split(key, len(chosen) + 2)
    found = {
        name: np.array(prior.sample(k, (draws,))) for (name, prior), k in zip(chosen.items(), keys)
    }
    return _predict(target, target.complete(found, extra, prior=True), noise, "prior")


def posterior_predictive(target: Target, result: Any, key: Array, draws: int) -> Any:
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
    return _predict(
        target, {name: values[rows] for name, values in found.items()}, key, "posterior"
    )
