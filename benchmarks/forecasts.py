"""How good the risk forecasts are on the S&P example. Run: python -m benchmarks.forecasts.

Every model is trained up to 2017, and forecasts each later day from the days before it.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxspat as js
from benchmarks import risk_peers
from benchmarks.tables import print_table
from jaxspat.numerics.arrays import Floats
from jaxspat.risk import scores

Rows = Iterator[list[str]]


class Market(NamedTuple):
    """Returns in percent, the number of training days, and weights with a "market" among them."""

    returns: pd.DataFrame
    train: int
    weights: Mapping[str, js.Weights]


class Peers(NamedTuple):
    """The peers' variances [days, n], and their portfolios' returns [days], after the training."""

    variances: dict[str, Floats]
    portfolios: dict[str, Floats]


def run_peers(market: Market) -> Peers:
    returns, train, _ = market
    garch = risk_peers.garch_variances(returns, train)
    gjr = risk_peers.garch_variances(returns, train, asymmetric=True)
    return Peers(
        variances={"GARCH(1,1)": garch[train:], "GJR": gjr[train:]},
        portfolios={
            "Ledoit-Wolf": risk_peers.ledoit_wolf_returns(returns, train),
            "DCC": risk_peers.dcc_returns(returns, train, garch),
        },
    )


def _against(loss: Floats, baseline: Floats) -> str:
    statistic = scores.diebold_mariano(loss - baseline)[0]
    return "" if math.isnan(statistic) else f"{statistic:.1f}"


def volatility_rows(market: Market, peers: Peers) -> Rows:
    past = market.returns.iloc[: market.train]
    new = market.returns.iloc[market.train :]
    variances = dict(peers.variances)
    for name, weights in (("", market.weights), (", market alone", market.weights["market"])):
        fit = js.SpilloverGARCH(past, weights).fit()
        variances[f"SpilloverGARCH{name}"] = fit.filter(new).volatility.to_numpy() ** 2
    losses = {name: (np.log(h) + new.to_numpy() ** 2 / h).mean(1) for name, h in variances.items()}
    for name, loss in losses.items():
        yield [name, f"{loss.mean():.4f}", _against(loss, losses["GJR"])]


def _spillover_backtest(market: Market, **options: object) -> pd.DataFrame:
    """With one fit, as the peers have."""
    model = js.SpilloverGARCH(market.returns, market.weights)
    return js.backtest_var(model, market.train, refit=len(market.returns), **options).forecasts


def _sar_backtest(market: Market, **options: object) -> pd.DataFrame:
    forecasts = js.backtest_var(
        js.MultiSAR(market.returns, market.weights), 250, **options
    ).forecasts
    return forecasts.loc[market.returns.index[market.train] :]


def portfolio_rows(market: Market, peers: Peers) -> Rows:
    portfolios = peers.portfolios | {
        "MultiSAR": _sar_backtest(market)["return"].to_numpy(),
        "SpilloverGARCH": _spillover_backtest(market)["return"].to_numpy(),
    }
    for name, returns in portfolios.items():
        yearly = returns.std() * math.sqrt(252)
        yield [name, f"{yearly:.2f}", _against(returns**2, portfolios["Ledoit-Wolf"] ** 2)]


def var_rows(market: Market) -> Rows:
    n = market.returns.shape[1]
    options = {"portfolio": np.full(n, 1 / n), "quantile": "filtered"}
    records = {
        "MultiSAR": _sar_backtest(market, **options),
        "SpilloverGARCH": _spillover_backtest(market, **options),
    }
    for level in (0.01, 0.05):
        losses = {}
        for name, table in records.items():
            returns = table["return"].to_numpy()
            hits = table[f"violation_{level:g}"].to_numpy()
            shortfall = table[f"es_{level:g}"].to_numpy()
            losses[name] = scores.pinball(returns, table[f"var_{level:g}"].to_numpy(), level)
            pvalues = (
                scores.kupiec(hits, level),
                scores.christoffersen(hits),
                scores.shortfall_test(returns[hits], shortfall[hits]),
            )
            yield [
                f"{level:.0%}",
                name,
                f"{100 * losses[name].mean():.2f}",
                _against(losses[name], losses["MultiSAR"]),
                f"{hits.mean():.2%}",
                *(f"{p:.3f}" for p in pvalues),
            ]


def report(market: Market, peers: Peers) -> None:
    """The tables by which `SpilloverGARCH` is judged. DM is Diebold and Mariano's statistic."""
    print_table("volatility | QLIKE | DM against GJR", volatility_rows(market, peers))
    print_table(
        "minimum variance | yearly volatility, % | DM against Ledoit-Wolf",
        portfolio_rows(market, peers),
    )
    print_table(
        "level | equal-weight VaR | 100 x pinball loss | DM against MultiSAR | rate | Kupiec p"
        " | Christoffersen p | shortfall p",
        var_rows(market),
    )


def window_rows(market: Market) -> Rows:
    """The minimum-variance VaR from a moving window of 250 days, over the whole sample."""
    model = js.MultiSAR(market.returns, market.weights)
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


def switching_rows(market: Market) -> Rows:
    past = market.returns.iloc[: market.train]
    new = market.returns.iloc[market.train :]
    weights = js.weights.piccolo_knn(past, 5)
    variances = {"Each stock's sample variance": 0 * new + (past**2).mean()}
    for errors in ("quasi", "t"):
        for regimes in (1, 2):
            model = js.SwitchingARCH(past, weights, regimes=regimes, errors=errors, unit_mu=True)
            name = f'`regimes={regimes}, errors="{errors}"`'
            variances[name] = model.fit().filter(new).volatility ** 2
    for name, h in variances.items():
        qlike = (np.log(h) + new**2 / h).mean(axis=None)
        error = ((new**2 - h) ** 2).mean(axis=None) ** 0.5
        yield [name, f"{qlike:.3f}", f"{error:.2f}"]


def sp500() -> Market:
    prices, weights, _ = js.datasets.sp500()
    returns = 100 * js.log_returns(prices["2010":])
    return Market(returns, len(returns[:"2017"]), weights)


if __name__ == "__main__":
    warnings.simplefilter("ignore", js.JaxspatWarning)
    example = sp500()
    report(example, run_peers(example))
    levels = (f"{level} rate | Kupiec p | Christoffersen p" for level in ("1%", "5%"))
    print_table(" | ".join(["covariance | quantile | days", *levels]), window_rows(example))
    print_table("SwitchingARCH | QLIKE | RMSE", switching_rows(example))
