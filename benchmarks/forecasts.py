"""How good the risk forecasts are on the S&P example. Run: python -m benchmarks.forecasts."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model

import jaxspat as js
from benchmarks.tables import print_table


def var_rows(returns: pd.DataFrame, weights: Any) -> Iterator[list[str]]:
    model = js.MultiSAR(returns, weights)
    for covariance, quantile in [
        *(("spatial", quantile) for quantile in ("normal", "t", "filtered")),
        *((covariance, "filtered") for covariance in ("sample", "factor")),
    ]:
        table = js.backtest_var(model, 250, covariance=covariance, quantile=quantile).coverage
        cells = [
            f"{r.rate:.4f} | {r.kupiec_p:.3f} | {r.christoffersen_p:.3f}"
            for r in table.itertuples()
        ]
        yield [covariance, quantile, f"{table['days'].iloc[0]:,}", *cells]


def _garch(returns: pd.Series, first: Any) -> pd.Series:
    fit = arch_model(returns, "Zero").fit(last_obs=first, disp="off")
    return fit.forecast(start=0).variance["h.1"].shift()[first:]


def loss_rows(past: pd.DataFrame, new: pd.DataFrame) -> Iterator[list[str]]:
    weights = js.weights.piccolo_knn(past, 5)
    variances = {
        "Each stock's sample variance": 0 * new + (past**2).mean(),
        "GARCH(1,1) for each stock": pd.concat([past, new]).apply(_garch, first=new.index[0]),
    }
    for errors in ("quasi", "t"):
        for regimes in (1, 2):
            model = js.SwitchingARCH(past, weights, regimes=regimes, errors=errors, unit_mu=True)
            name = f'`regimes={regimes}, errors="{errors}"`'
            variances[name] = model.fit().filter(new).volatility ** 2
    for name, h in variances.items():
        qlike, squared = np.log(h) + new**2 / h, (new**2 - h) ** 2
        yield [name, f"{qlike.mean(axis=None):.3f}", f"{squared.mean(axis=None) ** 0.5:.2f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", js.JaxspatWarning)
    prices, weights, _ = js.datasets.sp500()
    returns = 100 * js.log_returns(prices["2010":])
    levels = (f"{level} rate | Kupiec p | Christoffersen p" for level in ("1%", "5%"))
    print_table(" | ".join(["covariance | quantile | days", *levels]), var_rows(returns, weights))
    print_table("model | QLIKE | RMSE", loss_rows(returns[:"2017"], returns["2018":]))
