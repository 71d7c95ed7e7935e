"""Panels of every variant, drawn and evaluated with literal NT x NT matrices."""

import functools
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from support import dense, long_table, neighbours

import jaxspat as js


def quietly(function, *args, **options):
    """Call a function whose remarks on small or odd data are not what the test is about."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.DataWarning)
        warnings.simplefilter("ignore", js.InferenceWarning)
        return function(*args, **options)


@functools.cache
def lopsided(n, seed, standardised=False):
    """Asymmetric weights with an island. Unless standardised, their rows have unequal sums."""
    weights = neighbours(n, seed=seed, island=True)
    sums = np.ones(n) if standardised else np.linspace(0.6, 1.2, n)
    return js.Weights(dense(weights) * sums[:, None], weights.ids)


@dataclass(frozen=True)
class Case:
    """A combination of options, with data for it."""

    effects: str | None = None
    lag: bool = True
    error: str | None = None  # "same" or "other"
    durbin: bool = False
    dynamic: bool = False
    matrices: int = 1
    changing: bool = False
    unbalanced: bool = False
    standardised: bool = False
    broken: bool = False
    n: int = 14
    periods: int = 9
    seed: int = 0

    def __str__(self):
        given = {k: v for k, v in vars(self).items() if v != getattr(Case, k) and k != "seed"}
        return "-".join(k if v is True else f"{k}={v}" for k, v in given.items()) or "plain"

    def weights(self, k, t):
        """Matrix k in period t. Those of the errors have k = 2."""
        late = self.changing and k != 1 and t >= 4
        return lopsided(self.n, 10 * k + late, self.standardised)

    def given(self, k):
        if not self.changing or k == 1:
            return self.weights(k, 0)
        return js.weights.by_period({1950 + t: self.weights(k, t) for t in range(self.periods)})

    @property
    def present(self):
        present = np.ones((self.periods, self.n), bool)
        if self.unbalanced:
            present[:3, 1] = present[:2, 5] = present[-2:, 7] = present[4, 9] = False
        return present

    def matrix(self, k, t, present):
        matrix = dense(self.weights(k, t)) * np.outer(present, present)
        sums = matrix.sum(axis=1, keepdims=True)
        return matrix / np.where(sums > 0, sums, 1) if self.standardised else matrix

    @property
    def error_matrix(self):
        return 0 if self.error == "same" else 2

    def arrays(self):
        """y and x [T, n]. They have every feature, whatever the model has."""
        rng = np.random.default_rng(self.seed)
        x = rng.normal(size=(self.periods, self.n))
        effects = rng.normal(size=self.n)
        y = np.zeros_like(x)
        for t in range(self.periods):
            lag, other = (self.matrix(k, t, np.ones(self.n)) for k in (0, self.error_matrix))
            errors = np.linalg.solve(np.eye(self.n) - 0.3 * other, rng.normal(size=self.n))
            shocks = 1 + 2 * x[t] + 0.5 * lag @ x[t] + 0.2 * y[t - 1] + effects + errors
            y[t] = np.linalg.solve(np.eye(self.n) - 0.3 * lag, shocks)
        return y, x

    def table(self):
        y, x = self.arrays()
        return long_table(self.weights(0, 0), y=np.where(self.present, y, np.nan), x=x).dropna()

    def model(self, table=None):
        several = {"a": self.given(0), "b": self.given(1)}
        errors = {None: False, "same": True, "other": self.given(2)}
        return quietly(
            js.SpatialPanel,
            "y ~ x",
            self.table() if table is None else table,
            self.given(0) if self.matrices == 1 else several,
            unit="unit",
            time="year",
            effects=self.effects,
            missing="keep",
            lag=self.lag,
            error=errors[self.error],
            durbin=self.durbin,
            dynamic=self.dynamic,
        )

    def fit(self, **options):
        return quietly(self.model().fit, breaks=[1954] if self.broken else [], **options)


class Literal:
    """The Gaussian law of all the cells at once. Parameters are a Series by label."""

    def __init__(self, case):
        self.case = case
        present = case.present
        used = present.copy()
        if case.dynamic:
            used[0] = False
            used[1:] &= present[:-1]
        self.used = used
        self.cells = np.flatnonzero(used)
        self.period, self.unit = np.divmod(self.cells, case.n)
        y, x = (values * present for values in case.arrays())
        self.y = y[used]
        self.x = x.ravel()
        self.given = (y * ~used).ravel()  # the first outcomes in a dynamic panel
        self.seen = present & used.any(axis=1, keepdims=True)
        self.inner = np.ix_(self.cells, self.cells)
        self.lags = [self._whole(k, present) for k in range(2)]
        self.error_lag = self._whole(case.error_matrix, used)[self.inner]
        before = self.cells - case.n
        self.past = y.ravel()[before]
        self.past_lags = [(lag @ y.ravel())[before] for lag in self.lags]
        self.units = 1.0 * (self.unit[:, None] == np.arange(case.n))
        dummies = [np.zeros((len(self.y), 0))]
        if case.effects in ("unit", "both"):
            dummies.append(self.units)
        if case.effects in ("time", "both"):
            dummies.append(self.period[:, None] == np.arange(case.periods))
        self.dummies = np.hstack(dummies)
        if self.dummies.size:
            self.dummies = linalg.orth(self.dummies)
        self.eye = np.eye(len(self.y))

    def _whole(self, k, present):
        return linalg.block_diag(*(self.case.matrix(k, t, row) for t, row in enumerate(present)))

    def _get(self, params, name, k, *, segment=None, term=None):
        matrix = None if self.case.matrices == 1 else "ab"[k]
        place = ", ".join(str(part) for part in (segment, matrix, term) if part is not None)
        return params.get(f"{name}[{place}]" if place else name, 0.0)

    def combined(self, params, name, **place):
        count = self.case.matrices
        return sum(self._get(params, name, k, **place) * self.lags[k] for k in range(count))

    def feedback(self, params):
        """On all cells, absent ones too."""
        if not self.case.broken:
            return self.combined(params, "rho")
        early, late = (self.combined(params, "rho", segment=s) for s in (0, 1))
        return np.where(np.arange(self.x.size)[:, None] < 5 * self.case.n, early, late)

    def lag_filter(self, params):
        return self.eye - self.feedback(params)[self.inner]

    def mean(self, params):
        """Of the filtered outcome, without the effects."""
        known = self.slopes(params) @ self.x + self.feedback(params) @ self.given
        mean = params.get("beta[Intercept]", 0.0) + known[self.cells]
        for k in range(self.case.matrices):
            mean += self._get(params, "eta", k) * self.past_lags[k]
        return mean + params.get("tau", 0.0) * self.past

    def slopes(self, params):
        return params["beta[x]"] * np.eye(self.x.size) + self.combined(params, "theta", term="x")

    def covariance(self, params):
        spread = self.error_lag * params.get("lambda", 0.0)
        inverse = np.linalg.inv(self.eye - spread)
        units = inverse @ self.units if self.case.effects == "random_kkp" else self.units
        noise = params["sigma2"] * inverse @ inverse.T
        return noise + params.get("sigma2_unit", 0.0) * units @ units.T

    def effects(self, params):
        """The fixed ones, by generalised least squares."""
        shocks = self.lag_filter(params) @ self.y - self.mean(params)
        weighted = np.linalg.solve(self.covariance(params), self.dummies)
        return self.dummies @ np.linalg.solve(weighted.T @ self.dummies, weighted.T @ shocks)

    def loglik(self, params):
        errors = self.lag_filter(params) @ self.y - self.mean(params) - self.effects(params)
        covariance = self.covariance(params)
        spread = np.linalg.slogdet(2 * np.pi * covariance)[1]
        distance = errors @ np.linalg.solve(covariance, errors)
        return np.linalg.slogdet(self.lag_filter(params))[1] - (spread + distance) / 2

    def expected_covariance(self, params):
        """The inverse of Fisher's information, with the dummies' coefficients as parameters."""
        effects = self.effects(params)

        def law(values):
            inverse = np.linalg.inv(self.lag_filter(values))
            mean = inverse @ (self.mean(values) + effects)
            return np.column_stack([mean, inverse @ self.covariance(values) @ inverse.T])

        slopes = gradient(law, params)
        precision = np.linalg.inv(law(params)[:, 1:])
        dummies = np.linalg.solve(self.lag_filter(params), self.dummies)
        means = np.hstack([slopes[:, :, 0].T, dummies])
        information = means.T @ precision @ means
        spreads = precision @ slopes[:, :, 1:]
        size = len(params)
        information[:size, :size] += np.einsum("aij,bji->ab", spreads, spreads) / 2
        return np.linalg.inv(information)[:size, :size]

    def impacts(self, params, long=False):
        """[segments, 3]."""
        eye = np.eye(self.x.size)
        matrix = eye - self.feedback(params)
        if long:
            matrix = matrix - params["tau"] * eye - self.combined(params, "eta")
        seen = np.flatnonzero(self.seen)
        matrix = np.linalg.solve(matrix, self.slopes(params))[np.ix_(seen, seen)]
        segment = (seen >= 5 * self.case.n) & self.case.broken
        direct, total = (
            np.bincount(segment, values) / np.bincount(segment)
            for values in (np.diag(matrix), matrix.sum(axis=1))
        )
        return np.column_stack([direct, total - direct, total])


def gradient(function, params, step=1e-5):
    """Central differences along each entry of a Series or a dict."""
    params = dict(params)
    sides = [
        [function(params | {name: value + move}) for move in (step, -step)]
        for name, value in params.items()
    ]
    return np.array([(above - below) / (2 * step) for above, below in sides])


def random_cases(count, seed=0):
    """Combinations that the model does not refuse."""
    rng = np.random.default_rng(seed)
    kinds = [None, "unit", "time", "both", "random", "random_kkp"]
    for number in range(count):
        effects = kinds[number % 6]
        flags = ("durbin", "dynamic", "changing", "unbalanced", "standardised", "broken")
        options = {name: bool(rng.random() < 0.4) for name in flags}
        lag = bool(rng.random() < 0.8)
        matrices = 1 + int(rng.random() < 0.3)
        options["dynamic"] &= "random" not in str(effects)
        options["broken"] &= lag
        error = [None, "same" if matrices == 1 else "other", "other"][rng.integers(3)]
        yield Case(effects, lag, error, matrices=matrices, seed=number, **options)


def process(weights, periods, seed, **options):
    """`process_arrays` as a long table."""
    y, x = process_arrays(weights, periods, seed, **options)
    return long_table(weights, y=y, x=x)


def process_arrays(
    weights, periods, seed, *, truth, errors=1.0, factor=0.0, moved=0.0, spread=False
):
    """y and x [T, n] from the model with these parameters. Others are zero.

    `errors` are standard deviations by unit, `factor` the scale of a common factor, and `moved` how
    far it moves the regressor. With `spread`, the unit effects pass through the errors' filter.
    """
    rng = np.random.default_rng(seed)
    matrix = dense(weights)
    n = weights.n
    lag, error = (np.linalg.inv(np.eye(n) - truth.get(k, 0) * matrix) for k in ("rho", "lambda"))
    length = periods + 30
    common = np.outer(rng.normal(size=length), rng.normal(1, 0.5, n))
    x = rng.normal(size=(length, n)) + moved * common
    noise = (rng.normal(size=(length, n)) * errors) @ error.T
    shocks = truth["beta"] * x + truth.get("theta", 0) * x @ matrix.T + noise
    effects = rng.normal(size=n)
    shocks += (error @ effects if spread else effects) + factor * common
    carry = truth.get("tau", 0) * np.eye(n) + truth.get("eta", 0) * matrix
    y = np.zeros((length, n))
    for t in range(length):
        y[t] = lag @ (shocks[t] + carry @ y[t - 1])
    return y[30:], x[30:]
