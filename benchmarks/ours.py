"""The same jobs in jaxspat. Each builds its model from the raw data."""

from importlib import import_module
from typing import Any

import pandas as pd

import jaxspat as js
from benchmarks.data import Data


def _panel(data: Data, **options: object) -> "js.SpatialPanel":
    options = {"unit": "unit", "time": "time", "effects": "unit"} | options
    return js.SpatialPanel("y ~ x", data["table"], data["weights"], **options)


def panel_fit(data: Data, **options: object) -> float:
    """The first parameter, which is rho, or lambda in a model without the lag."""
    fit = _panel(data, **options).fit()
    _converged(fit)
    return fit.params.iloc[0]


def panel_robust_test(data: Data) -> float:
    return _panel(data).break_test(robust=True).pvalue


def spillover_fit(data: Data) -> float:
    return _converged(js.SpilloverGARCH(data["y"], data["weights"]).fit())


def sparch_posterior(data: Data) -> float:
    return float(_sparch(data).sample().posterior["rho"].mean())


def panel_break(data: Data) -> float:
    return _panel(data).break_test(trim=0.01).statistic


def panel_in_full(data: Data) -> float:
    model = _panel(data)
    fit = model.fit()
    return fit.impacts().sum(axis=None) + model.break_test().statistic


def _sar(data: Data) -> Any:
    return js.MultiSAR(data["y"], dict(enumerate(data["weights"])))


def sar_fit(data: Data) -> float:
    return _sar(data).fit().loglik


def cusum(data: Data) -> float:
    return _sar(data).break_test().statistic


def rolling_var(data: Data) -> Any:
    return js.backtest_var(_sar(data)).forecasts["var_0.01"].to_numpy()


def _sparch(data: Data) -> Any:
    table = pd.DataFrame(data["x"]).add_prefix("x").assign(y=data["y"])
    formula = " + ".join(["y ~ 1", *table.columns[:-1]])
    return js.SpatialARCH(formula, table, data["arch"], lag=dict(enumerate(data["lags"])) or None)


def _converged(fit: Any) -> float:
    if not fit.converged:
        raise RuntimeError(f"{fit!r}")
    return fit.loglik


def sparch_fit(data: Data) -> float:
    return _converged(_sparch(data).fit())


def sparch_fit_and_truth(data: Data) -> float:
    """A whole fit. The answer is the likelihood at the truth, which the peer evaluates."""
    import jax

    _converged((model := _sparch(data)).fit())
    with jax.enable_x64(True):
        return float(model.loglik({"alpha": 1, "rho": 0.3, "lag": 0.5, "beta": [0, 1, 1, 1]}))


def space_time_fit(data: Data) -> float:
    model = js.SpatialARCH("y ~ x", data["table"], data["weights"], unit="unit", time="time")
    return _converged(model.fit())


def switching_fit(data: Data) -> float:
    return _converged(js.SwitchingARCH(data["y"], data["weights"]).fit())


def study(family: str, kind: str, settings: Data, seed: int) -> None:
    recipe = import_module(f"jaxspat.{family}.study").RECIPES[kind]
    design = recipe.defaults | settings
    found = js.monte_carlo(recipe.simulate, recipe.estimate, [design], 1000, seed=seed)
    if found.replications["failed"].mean() > 0.01:
        raise RuntimeError(found.notes)


def sup_lr(data: Data) -> float:
    model = js.SpatialPanel("y ~ x", data["table"], data["weights"], unit="unit", time="time")
    return model.break_test(trim=0.05).statistic


def oriented_fit(data: Data) -> Any:
    return js.SpatialARCH("y ~ 0", pd.DataFrame({"y": data["y"]}), data["arch"]).fit().params


def switching_draws(data: Data, direct: bool) -> tuple[Any, float]:
    """Posterior means of gamma, and the factor that scales the time to 1,000 effective draws."""
    from jaxspat.bayes.container import describe

    class Model(js.SwitchingARCH):
        def _target(self, options: Data) -> Any:
            target = super()._target(options)
            target.loglik = _direct_loglik if direct else target.loglik
            return target

    table = describe(Model(data["y"], data["weights"]).sample())
    return table.loc[["gamma[0]", "gamma[1]"], "mean"].to_numpy(), 1000 / table["ess"].min()


def _direct_loglik(params: Data, stats: Any) -> Any:
    return js.switching.core.total(params, stats, direct=True)
