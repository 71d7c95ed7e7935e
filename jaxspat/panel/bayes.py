"""The panel's posterior. Effects are integrated out, and so is the date of an unknown break."""

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution
from scipy import special

from jaxspat.bayes import priors
from jaxspat.bayes.packing import pack
from jaxspat.bayes.target import Labelled, Priors, Target, generator
from jaxspat.checks import check_between, check_unused
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.inference.breaks import TRIM, candidates
from jaxspat.numerics.arrays import Array, Floats, Params, in_float64
from jaxspat.numerics.covariance import sandwich
from jaxspat.numerics.domains import Ball
from jaxspat.numerics.optimize import Estimate
from jaxspat.panel import densities, left_out, simulation
from jaxspat.panel.diagnostics import doubts
from jaxspat.panel.effects import within
from jaxspat.panel.estimation import Solved, estimate, likelihood
from jaxspat.panel.expansion import Expansion
from jaxspat.panel.impacts import KINDS, Horizon, impact_terms, impacts
from jaxspat.panel.reduction import qr_root
from jaxspat.panel.scan import scan_dates
from jaxspat.panel.setup import Setup, Spec
from jaxspat.phrases import show
from jaxspat.results.axes import shapes
from jaxspat.weights import compiled

if TYPE_CHECKING:
    from jaxspat.panel.model import SpatialPanel

_Default = tuple[Distribution, priors.Valid]
_NO_BREAK = 0.5


def _rho_prior(setup: Setup) -> _Default:
    low, high = setup.rho_limits
    if setup.network.size == 1:
        return priors.between(low[0], high[0])
    first, *others = setup.network.patterns
    return priors.dependence(
        Ball(1 / high) if others else compiled.region(first.weights), high.shape
    )


def _default_priors(setup: Setup, spec: Spec) -> dict[str, _Default]:
    """Uniform for the spatial parameters, and wide on the data's own scale for the others."""
    columns = np.concatenate([np.moveaxis(setup.x, -1, 0), setup.y[None]])
    projection = within(setup)
    root = qr_root(projection.remove(columns))
    typical = root[-1, -1] ** 2 / (setup.present.sum() - projection.rank)
    widths = priors.coefficients(root)[0].scale
    sizes = shapes(setup.axes(spec))
    found = {
        name: (dist.Normal(0.0, np.reshape(widths[block], sizes[name])), priors.Valid())
        for name, block in setup.blocks.items()
    }
    found["sigma2"] = priors.variance(typical)
    if setup.lag:
        found["rho"] = _rho_prior(setup)
    if setup.error is not None:
        found["lambda"] = priors.between(*np.ravel(setup.error.limits))
    if setup.dynamic:
        found["tau"] = dist.Normal(0.0, 1.0), priors.Valid()
        found["eta"] = dist.Normal(0.0, setup.rho_limits[1].reshape(sizes["eta"])), priors.Valid()
    if setup.random:  # half-normal in the deviation, which leaves room for no effects at all
        found["sigma2_unit"] = dist.Gamma(0.5, 0.5 / (2.5**2 * typical)), priors.POSITIVE
    return found


class Posterior(Target):
    """`breaks` lists the last period before each break, or is "unknown".

    An unknown break lies anywhere within the trimming, and is absent with prior chance `no_break`.
    The likelihood is that of `fit(lee_yu=True)` wherever there are fixed effects or factors.
    """

    def __init__(
        self,
        model: "SpatialPanel",
        breaks: Iterable[Hashable] | str = (),
        trim: float = TRIM,
        no_break: float = _NO_BREAK,
    ) -> None:
        check_between("no_break", no_break, 0, 1)
        setup = self.setup = model.setup
        self.unknown = isinstance(breaks, str) and breaks == "unknown"
        check_unused("trim", trim != TRIM and not self.unknown, "to breaks='unknown'")
        check_unused("no_break", no_break != _NO_BREAK and not self.unknown, "to breaks='unknown'")
        known = () if self.unknown else setup.dates(breaks, "The break")
        check_unused("breaks", bool(known or self.unknown) and not setup.lag, "with lag=True")
        if self.unknown and setup.network.size > 1:
            raise InputError(
                "breaks='unknown' takes one weight matrix. With several, date the break with"
                " break_test(robust=True), and pass that date in breaks=."
            )
        fixed = setup.unit_effects or setup.time_effects or setup.factors > 0
        self.solved = estimate(setup, Spec(known, lee_yu=fixed))
        self.spec = self.solved.spec
        self.loglik = densities.known_loglik
        self.data = self.null = densities.known(self.solved)
        self.settings = {"breaks": ", ".join(show(setup.periods[d - 1]) for d in known) or "none"}
        if self.unknown:
            self.dates = candidates(len(setup.y), trim)
            self.log_chances = np.log(
                np.append(no_break, np.full(len(self.dates), (1 - no_break) / len(self.dates)))
            )
            self.spec = self._broken(self.dates[len(self.dates) // 2])
            self.settings = {"breaks": "unknown"}
            self.derived_size = len(self.dates)
        self.axes = setup.axes(self.spec)
        self.defaults = _default_priors(setup, self.spec)
        y = np.where(setup.present, setup.y, np.nan)
        self.observed = Labelled(y, {"period": setup.periods, "unit": setup.units})
        self.no_pointwise = left_out.obstacle(setup)

    def _broken(self, date: int) -> Spec:
        return dataclasses.replace(self.solved.spec, breaks=(int(date),))

    def _stack_dates(self) -> tuple[densities.Dates, Floats]:
        """Each date's likelihood, and the constant that makes it comparable with the others.

        A term that centres the score is zero at its own fit's estimates, so it lacks the value
        that the term of the fit without a break has there.
        """
        tilt = self.solved.found.tilt
        each = []
        constants = np.zeros(len(self.dates))
        for i, date in enumerate(self.dates):
            stats = likelihood(self.setup, self._broken(date))
            each.append(densities.trimmed(stats, self.setup.x.shape[-1]))
            if tilt is not None and isinstance(own_tilt := stats.parts[0], Expansion):
                own = own_tilt.point
                sides = [tilt(np.append([rho, 0.0], own[2:])) for rho in own[:2]]
                constants[i] = np.average(sides, weights=[date, len(self.setup.y) - date])
        return densities.stack_dates(each), constants

    @in_float64
    def priors(self, given: Mapping[str, Distribution] | None) -> Priors:
        chosen = super().priors(given)
        if not self.unknown:
            return chosen
        default, valid = self.defaults["rho"]
        prior = (given or {}).get("rho", default)
        if prior.event_dim:
            raise InputError(
                "With an unknown break, rho needs one prior for each side, not a joint one."
            )
        shape = shapes(self.axes)["rho"]
        prior = prior.expand(shape)
        mass = priors.valid_share(prior, valid).ravel()[1] if "rho" in (given or {}) else 1.0
        ends = [np.broadcast_to(end, shape).ravel()[1] for end in priors.limits(prior)]
        low, high = np.clip(ends, valid.low, valid.high)
        dates, constants = self._stack_dates()
        self.loglik = densities.mixture_loglik
        self.data = densities.Mixture(
            null=self.null,
            dates=dates,
            log_weights=densities.padded_chances(self.log_chances + np.append(0, constants)),
            width=np.nan_to_num(2 * np.sqrt(sandwich(self.solved.information)[0, 0]), nan=0.1),
            limits=(low, high),
            prior=prior,
            log_mass=np.log(mass),
        )
        return chosen

    @functools.cached_property
    def _date_shares(self) -> Floats:
        return special.softmax(np.asarray(scan_dates(self.setup, self.dates).ratio) / 2)

    def starts(self, key: Array, chains: int) -> list[Estimate]:
        if not self.unknown:
            return [self.solved.estimate]
        # Chains start at dates drawn by their likelihood, so R-hat shows any modes far apart.
        dates = generator(key).choice(self.dates, chains, p=self._date_shares)
        return [estimate(self.setup, self._broken(date)).estimate for date in dates]

    def notes(self, start: Params) -> list[str]:
        solved: Solved = self.solved
        if self.unknown:
            solved = estimate(self.setup, self._broken(self.dates[self._date_shares.argmax()]))
        found = doubts(solved)
        messages = [found.bias] if found.bias else []
        if found.errors:
            messages.append(
                f"The errors are {found.errors}, which the posterior rules out, so it is too sure"
                " of itself. Compare with fit(cov='robust') and break_test(robust=True)."
            )
        if self.solved.uncorrected:
            messages.append(
                "The panel is too persistent for the bias that its effects cause to be removed, so"
                " the posterior of tau lies too low. Model the outcome's changes instead."
            )
        if self.setup.lag and not self.defaults["rho"][1].holds(solved.params["rho"]).all():
            messages.append(
                "The best-fitting rho lies outside the range that a prior can cover, so the"
                " posterior presses against its edge. Use fit(), or fewer weight matrices."
            )
        return [warn(message, InferenceWarning) for message in messages]

    def complete(self, draws: Params, key: Array, prior: bool = False) -> Params:
        if not self.unknown:
            return draws
        logs = self.log_chances
        if not prior:
            logs = np.asarray(densities.components(draws, pack(self.data)))[:, : len(logs)]
        noise = generator(key).gumbel(size=(len(draws["rho"]), len(self.log_chances)))
        pick = (logs + noise).argmax(axis=1)
        rho = np.array(draws["rho"])
        rho[pick == 0, 1] = rho[pick == 0, 0]
        return draws | {
            "rho": rho,
            "periods_before": np.append(0, self.dates)[pick],
            "_chances": special.softmax(logs, axis=-1),
        }

    def _by_spec(self, draws: Params) -> Iterable[tuple[Spec, np.ndarray, Params]]:
        """The draws that share a break. Without one the rho's agree, so any date serves."""
        dates = draws.get("periods_before", np.zeros(len(draws["sigma2"])))
        for date in np.unique(dates):
            rows = dates == date
            spec = self._broken(date) if date else self.spec
            yield spec, rows, {name: draws[name][rows] for name in self.axes if name in draws}

    def _impacts(self, draws: Params, horizon: Horizon, prefix: str) -> dict[str, Labelled]:
        terms = impact_terms(self.setup)
        if not terms:
            return {}
        segments = len(self.spec.breaks) + 1
        values = np.empty((len(draws["sigma2"]), len(KINDS), segments, len(terms)))
        for spec, rows, part in self._by_spec(draws):
            values[rows] = impacts(self.setup, spec, part, horizon)
        if segments == 1:
            return {
                prefix + k: Labelled(values[:, i, 0], {"term": terms}) for i, k in enumerate(KINDS)
            }
        dims = {"segment": list(range(segments)), "term": terms}
        return {prefix + kind: Labelled(values[:, i], dims) for i, kind in enumerate(KINDS)}

    def derived(self, draws: Params) -> dict[str, Labelled]:
        found = self._impacts(draws, "short", "")
        if self.setup.dynamic:
            found |= self._impacts(draws, "long", "long_run_")
        if self.unknown:
            dates = {"last_before": self.setup.periods[self.dates - 1]}
            found["no_break_probability"] = Labelled(draws["_chances"][:, 0], {})
            found["break_probability"] = Labelled(draws["_chances"][:, 1:], dates)
        return found

    def pointwise(self, draws: Params) -> Labelled:
        values = np.empty((len(draws["sigma2"]), len(self.setup.y)))
        for spec, rows, part in self._by_spec(draws):
            values[rows] = left_out.left_out(self.setup, spec, part)
        return Labelled(values, {"period": self.setup.periods})

    def predict(self, key: Array, draw: Params) -> Array:
        """Fixed effects and factors are drawn given the parameters, and random effects anew."""
        setup = self.setup
        rng = generator(key)
        date = int(draw.get("periods_before", 0))
        spec = self._broken(date) if date else self.spec
        offset = np.zeros(setup.y.shape)
        if not setup.random:
            at = dataclasses.replace(self.solved.at(draw), spec=spec)
            noise = rng.normal(0, np.sqrt(draw["sigma2"]), setup.y.shape) * setup.present
            shocks = at.shocks + at.unfiltered(noise)
            offset = shocks - at.unfiltered(at.clean(shocks))
        return np.where(setup.present, simulation.draw(setup, spec, draw, offset, rng), np.nan)
