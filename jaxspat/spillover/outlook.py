"""What a fit says of the periods to come, at the end of its sample or after new periods."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_count, check_levels, check_unused
from jaxspat.errors import InputError, warn
from jaxspat.intake.returns import Returns, extend_returns
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing, show
from jaxspat.risk.portfolios import Portfolio, held_weights
from jaxspat.risk.tails import LONG_MEMORY, historical_tail
from jaxspat.risk.trading import warn_of_absent, warn_of_stale
from jaxspat.risk.units import Unit
from jaxspat.spillover import core
from jaxspat.spillover.history import SEASONED, History
from jaxspat.spillover.paths import future
from jaxspat.spillover.reports import Forecast, Risk

_PATHS = 10_000
_WILD = 15  # standard deviations


class Position(NamedTuple):
    """Where an outlook stands: its latest returns, and the history that ends with them."""

    returns: Returns
    history: History
    unit: Unit


def _check_paths(paths: int, seed: int, units: int) -> None:
    check_count("paths", paths, 100)
    check_count("seed", seed, 0)
    check_memory(15.0 * paths * units, f"Forecasting with {paths:,} paths", "Lower paths.")


def _check_history(count: int, level: float) -> None:
    if count * level < 1:
        raise InputError(
            f"Risk at level {level:g} needs {1 / level:,.0f} past returns of the portfolio, and "
            f"{count:,} are used. Raise the level; at most {LONG_MEMORY:,} are ever used."
        )


def warn_of_wild(z: pd.DataFrame) -> list[str]:
    """Name the standardised returns that are far beyond their forecast, the largest first."""
    sizes = np.abs(z.to_numpy())
    cells = sorted(np.argwhere(sizes > _WILD), key=lambda cell: -sizes[tuple(cell)])
    if not cells:
        return []
    found = [f"{show(z.columns[j])} on {show(z.index[t])} ({sizes[t, j]:.0f})" for t, j in cells]
    message = (
        f"Returns are over {_WILD} standard deviations from zero for {listing(found, 3)}. They "
        "raise the volatility, and also enter the tails of risk(), where one can decide the "
        "expected shortfall. Check for wrong prices and splits, and make any wrong return NaN."
    )
    return [warn(message)]


class Outlook(ABC):
    """The forecasts that a fit and its filter share. They take the parameters as known."""

    notes: list[str]

    @property
    @abstractmethod
    def _position(self) -> Position:
        """The latest returns and their history."""

    @property
    def volatility(self) -> pd.DataFrame:
        """Each period's standard deviation, from those before it. NaN until an asset starts."""
        returns, history, _ = self._position
        started = np.maximum.accumulate(np.isfinite(history.y), axis=0)
        volatility = np.where(started, np.sqrt(history.variance[:-1]), np.nan)
        return returns.frame(volatility[-len(returns.periods) :])

    def filter(self, returns: object) -> "Filtered":
        """Take in the periods that follow, without a new fit.

        Parameters
        ----------
        returns : pandas.DataFrame or array
            The new periods, for the same assets and in the same unit. They may have gaps.

        Returns
        -------
        Filtered
            Its `volatility` is one step ahead, and its forecasts start from its last period.
        """
        old, history, unit = self._position
        so_far = old._replace(values=history.y)  # a few new periods say little of the returns' size
        new = extend_returns(so_far, returns, allow_keep=True)
        longer = History(history.fitted, np.vstack([history.y, new.values]), history)
        notes = [
            *self.notes,
            *new.notes,
            *warn_of_wild(new.frame(longer.z[len(history.y) :])),
            *warn_of_stale(longer.y, new.units),
        ]
        return Filtered(Position(new, longer, unit), list(dict.fromkeys(notes)))

    def covariance(self) -> pd.DataFrame:
        """Forecast the covariance matrix of the next period's returns.

        Returns
        -------
        pandas.DataFrame
        """
        returns, history, _ = self._position
        return pd.DataFrame(history.next_covariance, returns.units, returns.units)

    def minimum_variance(self, *, long_only: bool = False) -> pd.Series:
        """Find the portfolio of least variance for the next period.

        An asset gets no weight if it has under 20 returns, none in the last 10 periods, or zeros
        for its last 5.

        Parameters
        ----------
        long_only : bool
            Whether to rule out negative weights.

        Returns
        -------
        pandas.Series
            The weights, which sum to one.
        """
        returns, history, _ = self._position
        weights = history.portfolios(len(history.y), None, long_only)[0][-1]
        if not weights.any():
            raise InputError("Every asset ends in missing or zero returns. Drop those periods.")
        return pd.Series(weights, returns.units, name="weight")

    def forecast(
        self, horizon: int = 10, *, interval: float = 0.9, paths: int = _PATHS, seed: int = 0
    ) -> Forecast:
        """Forecast each asset's volatility. The first step is exact, and the others simulated.

        Parameters
        ----------
        horizon : int
            The number of steps.
        interval : float
            The probability between `lower` and `upper`.
        paths : int
            How many are simulated.
        seed : int
            Of the random numbers.

        Returns
        -------
        Forecast
        """
        returns, history, unit = self._position
        check_count("horizon", horizon)
        check_between("interval", interval, 0, 1)
        _check_paths(paths, seed, len(returns.units))
        pool = np.flatnonzero(np.isfinite(history.z).any(axis=1))[-LONG_MEMORY:]
        ends = [(1 - interval) / 2, (1 + interval) / 2]
        rows = [
            [variance.mean(axis=0), *np.quantile(variance, ends, axis=0)]
            for variance, _ in future(history, pool, horizon, paths, seed)
        ]
        steps = pd.RangeIndex(1, horizon + 1, name="step")
        volatility, lower, upper = (
            pd.DataFrame(values, steps, returns.units) for values in np.sqrt(rows).swapaxes(0, 1)
        )
        facts = {
            "From": show(returns.periods[-1]),
            "Interval": f"{interval:.0%}",
            "Simulated paths": f"{paths:,}",
        }
        return Forecast(volatility, lower, upper, list(self.notes), unit, facts)

    def risk(
        self,
        portfolio: Portfolio | None = None,
        horizons: Iterable[int] = (1, 10),
        levels: Iterable[float] = (0.01, 0.05),
        *,
        long_only: bool = False,
        paths: int = _PATHS,
        seed: int = 0,
    ) -> Risk:
        """Forecast a portfolio's VaR and expected shortfall, with each asset's contribution.

        The tails are those of the portfolio's last 1,000 standardised returns.

        Parameters
        ----------
        portfolio : dict, pandas.Series or sequence, optional
            Weights or amounts by unit. The default is the portfolio of least variance.
        horizons : iterable of int
            The periods over which returns are summed.
        levels : iterable of float
            Tail probabilities.
        long_only : bool
            Whether the portfolio of least variance may hold no negative weights.
        paths : int
            How many are simulated, for horizons above one.
        seed : int
            Of the random numbers.

        Returns
        -------
        Risk
        """
        returns, history, unit = self._position
        asked = set(horizons) if isinstance(horizons, Iterable) else {horizons}
        for horizon in asked or {0}:
            check_count("Each horizon", horizon)
        wanted = np.sort(check_levels(levels))
        check_unused("long_only", long_only and portfolio is not None, "without a portfolio")
        _check_paths(paths, seed, len(returns.units))
        held = None if portfolio is None else held_weights(portfolio, returns.units)
        weights = self.minimum_variance(long_only=long_only).to_numpy() if held is None else held

        first = max(len(history.y) - LONG_MEMORY, SEASONED)
        past = history.standardised(first, *history.portfolios(first, held, long_only))
        pool = first + np.flatnonzero(np.isfinite(past))
        past = past[np.isfinite(past)]
        _check_history(len(past), wanted[0])
        doubts = warn_of_absent(history.y, returns.units, weights, len(history.y))
        totals = np.zeros(paths)
        parts = np.zeros(len(weights))  # of the variance of the totals
        tables = {}
        for step, (variance, drawn) in enumerate(future(history, pool, max(asked), paths, seed), 1):
            exposure = weights * np.sqrt(variance)
            by_asset = exposure * (exposure @ history.next_correlation)
            totals = totals + np.sqrt(by_asset.sum(axis=1)) * past[drawn]
            parts = parts + by_asset.mean(axis=0)
            if step in asked:
                outcomes = totals if step > 1 else np.sqrt(parts.sum()) * past
                tables[step] = _risk_tables(outcomes, pd.Series(parts, returns.units), wanted)
        facts = {
            "From": show(returns.periods[-1]),
            "Portfolio": "given weights" if held is not None else "minimum variance",
            "Tails": f"from {len(past):,} standardised returns",
        }
        if long_only:
            facts["Portfolio"] += ", long only"
        return Risk(
            table=pd.concat({step: pair[0] for step, pair in tables.items()}, names=["horizon"]),
            contributions=pd.concat({h: pair[1] for h, pair in tables.items()}, names=["horizon"]),
            weights=pd.Series(weights, returns.units, name="weight"),
            notes=[*self.notes, *doubts],
            _unit=unit.of_portfolio(held),
            _facts=facts,
        )


def _risk_tables(
    outcomes: Floats, parts: pd.Series, levels: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The risk by level, and its split in proportion to the assets' `parts` of the variance."""
    tail = historical_tail(outcomes, levels, len(outcomes), len(outcomes))
    table = pd.DataFrame(
        {"volatility": np.sqrt(parts.sum()), "var": tail.quantile[0], "es": tail.shortfall[0]},
        pd.Index(levels, name="level"),
    )
    shares = parts / parts.sum()
    split = {
        level: pd.DataFrame(
            {name: value * shares for name, value in row.items()} | {"share": shares}
        )
        for level, row in table.iterrows()
    }
    return table, pd.concat(split, names=["level", "unit"])


class Filtered(Outlook):
    """A fit run over new periods. It forecasts as the fit does, from the last of them.

    Attributes
    ----------
    volatility : pandas.DataFrame
        Each new period's standard deviation, from the periods before it.
    loglik : float
        The predictive log-likelihood of the new periods.
    notes : list of str
    """

    def __init__(self, position: Position, notes: list[str]) -> None:
        self._latest = position
        self.notes = notes

    @property
    def _position(self) -> Position:
        return self._latest

    @functools.cached_property
    def loglik(self) -> float:
        """The predictive log-likelihood of the new periods."""
        returns, history, _ = self._position
        variance = history.variance[-len(returns.periods) - 1 : -1]
        nu = history.fitted.params.get("nu")
        return float(np.nansum(core.log_density(returns.values, variance, nu)))

    def __repr__(self) -> str:
        return f"<Filter over {len(self._latest.returns.periods):,} new periods. See volatility.>"
