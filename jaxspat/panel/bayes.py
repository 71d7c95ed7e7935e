"""The panel's posterior. Effects are integrated out, and so is the date of an unknown break."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy import special

from jaxspat.bayes import priors
from jaxspat.bayes.target import Labelled, Target, generator
from jaxspat.checks import check_between
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.covariance import sandwich
from jaxspat.numerics.optimize import Estimate
from jaxspat.panel import core
from jaxspat.panel.diagnostics import violations
from jaxspat.panel.fit import KINDS
from jaxspat.panel.multipliers import multipliers
from jaxspat.panel.sample import solve
from jaxspat.panel.scan import break_exposure, break_root, candidates, scan
from jaxspat.phrases import show


class _Mixture(NamedTuple):
    """No break, or a break at one of K dates."""

    stats: core.Stats
    roots: Array  # [K, q + 1, q + 1]
    exposure: Array  # [K, 2]
    log_chances: Array  # [K + 1] of the prior, with no break first
    width: Array  # of the stand-in prior that rho[1] has when there is no break
    limits: tuple[Array, Array]  # of the values that rho[1] can take
    prior: Any  # of rho, with a density for each entry
    log_mass: Array  # of rho[1]'s prior on the valid values


def _components(params: Params, mix: _Mixture) -> Array:
    """The log of prior chance times likelihood [K + 1].

    Without a break rho[1] is idle. Swapping its prior for a narrow one changes no probability,
    and keeps the posterior in one piece (Carlin and Chib 1995).
    """
    stats, rho = mix.stats, params["rho"]
    ssr = ((mix.roots @ core.contrast(params)) ** 2).sum(1)
    broken = core.gaussian(
        ssr, params["sigma2"], stats.nobs.sum(), mix.exposure @ stats.jacobian(rho)
    )
    narrow = dist.TruncatedNormal(rho[0], mix.width, low=mix.limits[0], high=mix.limits[1])
    swap = narrow.log_prob(rho[1]) - mix.prior.log_prob(rho)[1] + mix.log_mass
    return mix.log_chances + jnp.append(core.loglik(params | {"rho": rho[0]}, stats) + swap, broken)


def _summed_out(params: Params, mix: _Mixture) -> Array:
    return jax.nn.logsumexp(_components(params, mix))


_each_component = jax.jit(lambda draws, mix: jax.lax.map(lambda d: _components(d, mix), draws))


@jax.jit
def _left_out(draws: Params, stats: core.Stats, n: int) -> Array:
    """Each period's density given the others. Unit effects are estimated from those alone."""
    kept = stats.nobs[0] / n

    def one(draw: Params) -> Array:
        return core.terms(draw, stats) / kept - 0.5 * n * jnp.log(1 / kept)

    return jax.lax.map(one, draws)


class Posterior(Target):
    """`breaks` lists the last period before each break, or is "unknown".

    An unknown break lies anywhere within the trimming, and is absent with prior chance `no_break`.
    """

    def __init__(
        self,
        model: Any,
        breaks: Iterable[Any] | str = (),
        trim: float = 0.15,
        no_break: float = 0.5,
    ) -> None:
        check_between("no_break", no_break, 0, 1)
        self.model, self.sample, design = model, model._sample, model._design
        self.unknown = isinstance(breaks, str) and breaks == "unknown"
        self.breaks = [] if self.unknown else model._dates(breaks, "The break")
        stats = self.stats = self._stats(self.breaks)
        self.loglik, self.data = core.loglik, stats
        segments = 2 if self.unknown else len(self.breaks) + 1
        self.axes = model.axes | (
            {"rho": {"segment": list(range(segments))}} if segments > 1 else {}
        )
        root = np.delete(model._stats.root, -2, axis=1)
        self.defaults = {
            "rho": priors.between(stats.logdet.low, stats.logdet.high),
            "beta": priors.coefficients(root),
            "sigma2": priors.variance((root[-2:, -1] ** 2).sum() / stats.nobs.sum()),
        }
        self.observed = Labelled(design.y, {"period": design.periods, "unit": design.units})
        self.no_break = no_break
        last_before = [show(design.periods[date - 1]) for date in self.breaks]
        self.settings = {"breaks": "unknown" if self.unknown else ", ".join(last_before) or "none"}
        if self.unknown:
            self.dates = np.array(candidates(len(design.periods), trim))
            self.derived_size = len(self.dates)
        if self.sample.effects in core.BY_TIME or len(design.periods) == 1:
            self.no_pointwise = (
                "Units within a period are dependent, and a period cannot be predicted from others "
                "when it is the only one or has its own effect. Compare fits by BIC."
            )

    def _stats(self, breaks: list[int]) -> core.Stats:
        stats, weights = self.sample.stats(breaks, lee_yu=True), self.sample.weights
        return (
            stats
            if weights.standardized and not weights.islands
            else dataclasses.replace(stats, drop_mean=False)
        )

    def priors(self, given: Mapping[str, Any] | None) -> dict[str, Any]:
        chosen = super().priors(given)
        if self.unknown:
            default, valid = self.defaults["rho"]
            prior = (given or {}).get("rho", default)
            if prior.event_dim:
                raise InputError(
                    "With an unknown break, rho needs one prior for each side, not a joint one."
                )
            prior, count = prior.expand((2,)), len(self.dates)
            self.null = solve(self.stats)
            width = np.nan_to_num(2 * np.sqrt(sandwich(self.null.information)[0, 0]), nan=0.1)
            chances = np.append(self.no_break, np.full(count, (1 - self.no_break) / count))
            mass = priors.valid_share(prior, valid)[1] if "rho" in (given or {}) else 1.0
            roots, exposure = (
                jax.jit(f)(self.stats, self.dates) for f in (break_root, break_exposure)
            )
            ends = (np.broadcast_to(end, 2)[1] for end in priors.limits(prior))
            low, high = (np.clip(end, valid.low, valid.high) for end in ends)
            self.loglik = _summed_out
            self.data = _Mixture(
                self.stats,
                roots,
                exposure,
                np.log(chances),
                width,
                (low, high),
                prior,
                np.log(mass),
            )
        return chosen

    def starts(self, key: Array, chains: int) -> list[Estimate]:
        if not self.unknown:
            return [solve(self.stats).estimate]
        # Chains start at dates drawn by their likelihood, so R-hat shows any modes far apart.
        ratio = np.asarray(
            scan(self.stats, self.dates, self.null.estimate.params["rho"], self.null.loglik).ratio
        )
        dates = generator(key).choice(self.dates, chains, p=special.softmax(ratio / 2))
        return [solve(self._stats([int(date)])).estimate for date in dates]

    def notes(self, start: Params) -> list[str]:
        params = self.null.estimate.params if self.unknown else start
        faults = violations(self.sample.residuals(params, self.breaks), self.sample.effects)
        message = (
            f"The errors are {faults}, which the posterior rules out, so it is too "
            "sure of itself. Compare with fit(cov='robust') and break_test(robust=True)."
        )
        return [warn(message, InferenceWarning)] if faults else []

    def complete(self, draws: Params, key: Array, prior: bool = False) -> Params:
        if not self.unknown:
            return draws
        logs = self.data.log_chances if prior else np.asarray(_each_component(draws, self.data))
        pick = (logs + generator(key).gumbel(size=(len(draws["rho"]), logs.shape[-1]))).argmax(
            axis=1
        )
        rho = np.where(pick[:, None] == 0, draws["rho"][:, :1], draws["rho"])
        return draws | {
            "rho": rho,
            "periods_before": np.append(0, self.dates)[pick],
            "_chances": special.softmax(logs, axis=-1),
        }

    def derived(self, draws: Params) -> dict[str, Labelled]:
        found, terms = {}, self.axes["beta"]["term"]
        if slopes := [j for j, term in enumerate(terms) if term != "Intercept"]:
            rho, dims = draws["rho"], self.axes["rho"] | {"term": [terms[j] for j in slopes]}
            factors = multipliers(self.sample.weights, rho.ravel()).reshape(3, len(rho), -1, 1)
            found = {
                k: Labelled(f * draws["beta"][:, None, slopes], dims)
                for k, f in zip(KINDS, factors)
            }
        if self.unknown:
            dates = {"last_before": self.observed.dims["period"][self.dates - 1]}
            found["no_break_probability"] = Labelled(draws["_chances"][:, 0], {})
            found["break_probability"] = Labelled(draws["_chances"][:, 1:], dates)
        return found

    def pointwise(self, draws: Params) -> Labelled:
        params, n = (
            {name: draws[name] for name in self.axes if name in draws},
            self.sample.weights.n,
        )
        dims = {"period": self.observed.dims["period"]}
        if not self.unknown:
            return Labelled(_left_out(params, self.stats, n), dims)
        values, dates = (
            np.empty((len(draws["rho"]), len(self.sample.y))),
            np.maximum(draws["periods_before"], 1),
        )
        for date in np.unique(dates):  # without a break the two rho's are equal, so any date serves
            values[dates == date] = np.asarray(_left_out(params, self._stats([int(date)]), n))[
                dates == date
            ]
        return Labelled(values, dims)

    def predict(self, key: Array, draw: Params) -> Array:
        breaks = [max(int(draw["periods_before"]), 1)] if self.unknown else self.breaks
        own, noise = jax.random.split(key)
        doubt = generator(noise).normal(0, np.sqrt(draw["sigma2"]), self.sample.y.shape)
        return self.model._draw(own, {"beta": np.zeros(0)} | draw, breaks, doubt)
