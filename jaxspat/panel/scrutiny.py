"""The statistics behind a panel fit's checks. `diagnostics` words them."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from jaxspat.inference import residuals as tests
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.covariance import sandwich
from jaxspat.numerics.twoway import Matrix, divide, handy
from jaxspat.panel.effects import within
from jaxspat.panel.estimation import Solved
from jaxspat.panel.information import regressors
from jaxspat.panel.moments import Moments, Quadratic, flat, links_of, remove, span, survivors
from jaxspat.results.axes import labels
from jaxspat.results.diagnosis import Check

_ORDERS = 3  # terms of the series for (I - rho W)^-1 in the instruments


class Influence(NamedTuple):
    """How far a fault moves an estimate, in its standard errors, and what to name."""

    check: Check
    shift: float
    where: tuple[int, ...] = ()


class Scrutiny:
    """A fit's residuals and columns, net of its effects, factors and error filter.

    Random effects are removed as if they were fixed. Each method takes the remedy to quote.
    """

    def __init__(self, solved: Solved) -> None:
        setup = solved.setup
        fixed = dataclasses.replace(setup, effects="unit") if setup.random else setup
        self.solved = solved
        self.setup = setup
        self._project = within(fixed) if setup.random else solved.found.projection
        self.errors = self._project(solved.residuals) if setup.random else solved.residuals
        self.residuals = tests.Residuals(
            np.where(setup.present, self.errors, np.nan),
            unit_effects=fixed.unit_effects,
            time_effects=setup.time_effects,
            factors=solved.factors,
            loadings=solved.loadings,
        )
        self._x = np.ascontiguousarray(np.moveaxis(setup.x, -1, 0))
        self._columns = self._net(self._x)
        self._basis = span(self._columns, self._x)
        cells = setup.present.sum()
        self._freedom = cells / max(cells - self._project.rank - len(self._basis), 1)
        self._lags = links_of(setup.network)
        self._links = self._lags + links_of(setup.error)
        self._quadratic = Quadratic(self.residuals, self._basis, self._links)
        self._serial = tests.serial_correlation(self.residuals, "")
        self._persistence = float(np.clip(np.nan_to_num(self._serial.statistic), 0, 0.9))

    def _net(self, columns: Floats) -> Floats:
        columns = self.solved.disturbances.clean(columns)
        return self._project(columns) if self.setup.random else columns

    def _inflation(self, power: int) -> float:
        """The most by which lost degrees of freedom and AR(1) errors raise a moment's variance."""
        slope = self._persistence**power
        return self._freedom * (1 + slope) / (1 - slope)

    @functools.cached_property
    def _matrix(self) -> Matrix:
        """One matrix of neighbours: the mean of the fullest pattern's."""
        fullest = max(self.setup.network.patterns, key=lambda pattern: pattern.present.sum())
        matrices = [handy(matrix) for matrix in fullest.links]
        return sum(matrices[1:], matrices[0]) / len(matrices)

    @functools.cached_property
    def _rho(self) -> Floats:
        return self.setup.rho_path(self.solved.params, self.solved.spec)

    def _by_segment(self, lags: list[Floats]) -> list[Floats]:
        members = self.solved.spec.membership(len(self.errors))
        return [lag * member[:, None] for member in members for lag in lags]

    def _instruments(self) -> list[Floats]:
        """The part of each W y that the regressors explain."""
        network = self.setup.network
        coefficients = self.setup.coefficients(self.solved.params).copy()
        for name in ("tau", "eta"):  # with unit effects, earlier outcomes are not exogenous
            coefficients[self.setup.blocks.get(name, slice(0))] = 0
        direct = self.setup.x @ coefficients
        mean = direct
        for _ in range(_ORDERS - 1):
            mean = direct + sum(
                r[:, None] * network.lag(mean, k) for k, r in enumerate(self._rho.T)
            )
        return self._by_segment([network.lag(mean, entry.k) for entry in self._lags])

    def _spatial_columns(self) -> Floats:
        """Minus the slopes of the errors in rho and lambda."""
        at = self.solved.disturbances
        return remove(self._basis, self._net(regressors(at)[: at.size]))

    @functools.cached_property
    def _moments(self) -> tuple[Moments, np.ndarray]:
        """All the moments, and the kind of each."""
        setup = self.setup
        places = np.arange(len(self._x))[setup.blocks["beta"]]
        terms = self._x[[j for j in places if setup.names[j] != "beta[Intercept]"]]
        raw = {
            "instrument": np.array(self._instruments()),
            "durbin": np.concatenate([setup.network.lag(terms, e.k) for e in self._lags]),
        }
        linear = {kind: span(remove(self._basis, self._net(v)), v) for kind, v in raw.items()}
        scores = flat(np.concatenate(list(linear.values())))
        products = scores * self.errors.ravel()
        slopes = np.concatenate([scores, 2 * flat(self._quadratic.lagged)])
        moments = Moments(
            values=np.append(products.sum(axis=1), self._quadratic.values),
            variance=linalg.block_diag(
                products @ products.T * self._inflation(1),
                self._quadratic.variance * self._inflation(2),
            ),
            slopes=slopes @ flat(self._spatial_columns()).T,
        )
        counts = {kind: len(columns) for kind, columns in linear.items()}
        counts |= {"lag": len(self._lags), "error": len(self._links) - len(self._lags)}
        return moments, np.repeat(list(counts), list(counts.values()))

    def spatial_correlation(self, remedy: str) -> Check:
        """Whether neighbours' errors are correlated at the rho that the regressors point to.

        Where no moment is to spare, the test is Moran's plain one, which errs on the safe side.
        """
        moments, kinds = self._moments
        trusted = (kinds == "error") | ((kinds == "instrument") & self.setup.lag)
        statistic, pvalue = moments.test(trusted, kinds == "lag")
        if math.isnan(statistic):
            pvalue = tests.spatial_correlation(self.residuals, self._matrix, remedy).pvalue
            statistic = special.chdtri(1, max(pvalue, 1e-300))
        return Check("spatial_correlation", statistic, pvalue, remedy)

    def omitted_spillovers(self, remedy: str) -> Check:
        """Whether the spatial lags of the regressors that the model lacks explain its errors."""
        moments, kinds = self._moments
        trusted = (kinds == "error") | ((kinds == "lag") & self.setup.lag)
        return Check("omitted_spillovers", *moments.test(trusted, kinds == "durbin"), remedy)

    def serial_correlation(self, remedy: str) -> Check:
        """The errors' correlation with those of the period before."""
        return self._serial._replace(remedy=remedy)

    def common_factors(self, remedy: str) -> Check:
        """Factors other than a level for each unit, which has a check of its own."""
        found = self.residuals
        if not found.unit_effects:
            means = divide(self.errors.sum(axis=0), self.setup.present.sum(axis=0))
            found = dataclasses.replace(found, values=found.values - means, unit_effects=True)
        return tests.common_factors(found, self._matrix, remedy)

    def unit_effects(self, remedy: str) -> Check:
        """Breusch and Pagan's test, in Wooldridge's robust form: do a unit's errors agree?

        Pairs of periods in a row are left out, since serial correlation would explain those.
        """
        errors = self.errors
        pairs = (np.cumsum(errors, axis=0)[:-2] * errors[2:]).sum(axis=0)
        if len(errors) == 2:
            pairs = errors[0] * errors[1]
        if not pairs.any():
            return Check("unit_effects", math.nan, math.nan, remedy)
        statistic = pairs.sum() / np.linalg.norm(pairs)
        return Check("unit_effects", statistic, special.ndtr(-statistic), remedy)

    def unequal_variances(self, remedy: str) -> Check:
        """Between units. With too few periods for that, Koenker's test against the regressors."""
        check = tests.unequal_variances(self.residuals, remedy)
        if not math.isnan(check.pvalue):
            return check
        present = self.setup.present
        columns = self._x - (self._x.sum(axis=(1, 2), keepdims=True) / present.sum()) * present
        basis = flat(span(columns, self._x))
        squares = (self.errors**2 - np.mean(self.errors[present] ** 2)).ravel() * present.ravel()
        if not len(basis) or not squares.any():
            return check
        units = present.shape[1]  # each counts once, since its squares move together
        statistic = ((basis @ squares) ** 2).sum() / (squares @ squares) * units
        pvalue = special.chdtrc(len(basis), statistic)
        return Check("unequal_variances", statistic, pvalue, remedy)

    def instability(self, remedy: str) -> Check:
        """A shift in the level, in a slope or in the dependence."""
        columns = self._columns[survivors(self._columns, self._x)]
        if not self.setup.time_effects:
            columns = np.concatenate([columns, self.setup.present[None]])
        products = columns * self.errors
        scores = np.concatenate([products.sum(axis=2), self._quadratic.by_period])
        least = np.append(
            (products**2).sum(axis=(1, 2)) * self._inflation(1),
            np.diag(self._quadratic.variance) * self._inflation(2),
        )
        return tests.instability(scores.T, remedy, least)

    def outliers(self, remedy: str) -> Influence:
        """Residuals as they would be without their own cell, which also show a wild regressor."""
        table = self.residuals.table
        leverage = (self._basis**2).sum(axis=0)
        room = (1 - table.leverage()) * (1 - table.flipped().leverage().T) - leverage
        sizes = divide(np.abs(self.errors), np.sqrt(room * (room > 1e-9)))
        check = tests.outliers(tests.Residuals(sizes), remedy)
        cell = np.unravel_index(sizes.argmax(), sizes.shape)
        slopes = check.statistic * math.sqrt(divide(leverage[cell], room[cell]))
        # Its square adds to sigma2 but not to the neighbours' covariance, which shrinks rho.
        dependence = check.statistic**2 / (3 * math.sqrt(table.present.sum()))
        return Influence(check, max(slopes, dependence), tuple(map(int, cell)))

    def _own_weights(self) -> dict[str, Floats]:
        """For each spatial parameter, nearly the diagonal [T, n] of W (I - rho W)^-1.

        It is the series' first term, scaled to the exact trace.
        """
        setup = self.setup
        paths = {"rho": (setup.network, self._rho)} if setup.lag else {}
        if setup.error is not None:
            paths["lambda"] = (
                setup.error,
                np.full((len(self.errors), 1), self.solved.params["lambda"]),
            )
        found = {}
        for name, (network, path) in paths.items():
            diagonals = np.zeros((path.shape[1], *self.errors.shape))
            for pattern, periods in network.groups():
                matrices = [handy(matrix) for matrix in pattern.links]
                trips = np.array([[(a * b.T).sum(axis=1) for b in matrices] for a in matrices])
                first = np.einsum("kji,tj->kti", trips, path[periods])
                totals = first.sum(axis=2)
                scale = pattern.traces(path[periods]).T / np.where(totals == 0, np.inf, totals)
                diagonals[:, periods] = first * scale[..., None]
            found[name] = (
                np.array(self._by_segment(list(diagonals))) if name == "rho" else diagonals
            )
        return found

    def variance_bias(self, remedy: str) -> Influence:
        """The bias that unequal variances give rho or lambda (Lin and Lee 2010).

        It arises where a unit's variance goes with how much of its own shock comes back to it.
        """
        present = self.setup.present
        squares = self.errors**2
        means = divide(squares.sum(axis=1), present.sum(axis=1))[:, None]
        excess = (squares - means) * present / np.mean(squares[present])
        names = labels(self.setup.axes(self.solved.spec))
        cov = sandwich(self.solved.information)
        places = []
        terms = []
        for name, diagonals in self._own_weights().items():
            places += [j for j, label in enumerate(names) if label.partition("[")[0] == name]
            centres = divide(diagonals.sum(axis=2), present.sum(axis=1))[..., None]
            terms += list((diagonals - centres) * excess)
        scores = np.sum(terms, axis=(1, 2))
        noise = np.sqrt(np.sum(np.square(terms), axis=(1, 2)) * self._inflation(2))
        biases = cov[np.ix_(places, places)] @ scores
        shifts = np.nan_to_num(divide(np.abs(biases), np.sqrt(np.abs(np.diag(cov)[places]))))
        z = divide(np.abs(scores), noise * (noise > 1e-9)).max()
        pvalue = min(1.0, 2 * len(scores) * special.ndtr(-z))
        worst = shifts.argmax()
        return Influence(Check("variance_bias", biases[worst], pvalue, remedy), shifts[worst])
