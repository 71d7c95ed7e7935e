"""Labelled draws in ArviZ's own container, and warnings about their quality."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

import jaxspat
from jaxspat.bayes.nuts import MAX_DEPTH
from jaxspat.bayes.target import Labelled
from jaxspat.errors import ConvergenceWarning, warn
from jaxspat.numerics.arrays import Array
from jaxspat.phrases import listing, show
from jaxspat.results.axes import Axes, flat, labels

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
    import arviz as az

FORMAT_VERSION = 1
Container: TypeAlias = Any  # an InferenceData under ArviZ 0.x, and a DataTree under 1.x


def _coordinate(names: Sequence[Hashable] | pd.Index) -> np.ndarray:
    """The labels in a type that netCDF can hold."""
    index = pd.Index(names, tupleize_cols=False)
    plain = isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufM"
    return index.to_numpy() if plain else np.array([show(label) for label in index])


def dataset(
    arrays: Mapping[str, Labelled], chains: int = 0, draws: Sequence[int] = ()
) -> xr.Dataset:
    """The arrays with their labels. With `chains`, the first axis is split into chain and draw."""
    lead = {"chain": range(chains), "draw": draws} if chains else {}
    variables = {}
    for name, (values, dims) in arrays.items():
        coords = {dim: _coordinate(names) for dim, names in {**lead, **dims}.items()}
        shape = list(map(len, coords.values()))
        variables[name] = xr.DataArray(np.array(values).reshape(shape), coords, list(coords))
    return xr.Dataset(
        variables, attrs={"format_version": FORMAT_VERSION, "jaxspat_version": jaxspat.__version__}
    )


def container(groups: Mapping[str, Any]) -> Container:
    """An `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x."""
    if not az.__version__.startswith("0."):
        return xr.DataTree.from_dict(dict(groups))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not defined in the InferenceData scheme")
        return az.InferenceData(**groups)


def describe(result: Container) -> pd.DataFrame:
    """Each scalar's mean, deviation, 90% interval, bulk effective sample size and R-hat."""
    draws = xr.Dataset(dict(result.posterior.data_vars))
    over = ("chain", "draw")
    axes: Axes = {
        str(name): {str(d): list(v[d].to_numpy()) for d in v.dims[2:]} for name, v in draws.items()
    }
    measures = {
        "mean": draws.mean(over),
        "sd": draws.std(over),
        "lower": draws.quantile(0.05, over),
        "upper": draws.quantile(0.95, over),
        "ess": az.ess(draws),
        "r_hat": az.rhat(draws),
    }
    return pd.DataFrame(
        {name: flat({n: values[n] for n in axes}, axes) for name, values in measures.items()},
        pd.Index(labels(axes), name="parameter"),
    )


def quality_notes(posterior: xr.Dataset, stats: Mapping[str, Array]) -> list[str]:
    """Warn about divergences, R-hat, the effective sample size and the tree depth."""
    notes = []
    if count := stats["diverging"].sum():
        notes.append(
            f"{count} of {stats['diverging'].size:,} draws diverged, so the posterior may be"
            " biased. Raise target_accept to 0.99. If that fails, tighten the priors or simplify"
            " the model."
        )
    if posterior.sizes["chain"] == 1:
        notes.append("One chain cannot show that the sampler converged. Use chains=4.")
    elif apart := [
        name for name, values in az.rhat(posterior).items() if not (values < 1.01).all()
    ]:
        notes.append(
            f"The chains disagree on {listing(apart)} (R-hat above 1.01), so do not rely on them. "
            "Raise warmup and draws. If that fails, the posterior may have several modes."
        )
    if few := [name for name, values in az.ess(posterior).items() if not (values > 400).all()]:
        notes.append(
            f"The effective sample size of {listing(few)} is under 400, so their intervals are"
            " rough. Raise draws."
        )
    if (stats["n_steps"] >= 2**MAX_DEPTH - 1).mean() > 0.05:
        notes.append(
            "Many trajectories hit their length limit, a sign of weak identification. Simplify the"
            " model."
        )
    return [warn(note, ConvergenceWarning) for note in notes]
