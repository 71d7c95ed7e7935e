"""What is timed, against what, and to which target."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from benchmarks import baselines, data, ours
from benchmarks.data import Data

Side = Callable[[Data], Any]  # gives the answer, or the answer and a factor for its time


class Job(NamedTuple):
    title: str
    make: Callable[[int], Data]  # from a seed
    ours: Side
    peer: Side | None = None
    against: str = ""
    target: str = ""
    tolerance: float | None = None  # between the two answers
    check: Side | None = None  # our answer, untimed, where the timed job gives none


def _study(
    title: str,
    recipe: tuple[str, str, Data],
    make: Callable[[int], Data],
    sides: tuple[Side, Side],
    loops: int,
    tolerance: float,
) -> Job:
    def loop(sample: Data) -> tuple[Any, float]:
        answers = [sides[1](make(sample["seed"] + 1000 * i)) for i in range(loops)]
        return answers[0], 1000 / loops

    return Job(
        f"1,000 replications: {title}",
        lambda seed: make(seed) | {"seed": seed},
        lambda sample: ours.study(*recipe, sample["seed"]),
        loop,
        f"the baseline, scaled from {loops}",
        "50× warm",
        tolerance,
        sides[0],
    )


def _counties(seed: int) -> Data:
    rings = data.orders(data.contiguity(3107), 5)
    return data.sparch(data.standardize(sum(rings)), rings[:2], seed)


def _variant(title: str, options: Data, model: str, tolerance: float = 1e-5) -> Job:
    return Job(
        f"The same, {title}",
        lambda s: data.with_effects(data.panel(data.contiguity(2500, s), 10, s), s),
        functools.partial(ours.panel_fit, **options),
        functools.partial(baselines.panel_fit, model=model, slx_lags=int("durbin" in options)),
        "spreg",
        "10× warm",
        tolerance,
    )


_ERROR = {"lag": False, "error": True}
_lattice, _oriented = functools.cache(data.lattice), functools.cache(data.oriented)

PEERS = {
    "panel_small": Job(
        "Panel, N = 48, T = 17",
        lambda s: data.panel(data.contiguity(48, s), 17, s),
        ours.panel_fit,
        baselines.panel_fit,
        "spreg",
        "1× warm",
        1e-6,
    ),
    "panel_large": Job(
        "Panel, N = 2,500, T = 10, a new W each time",
        lambda s: data.panel(data.contiguity(2500, s), 10, s),
        ours.panel_fit,
        baselines.panel_fit,
        "spreg",
        "3× cold, 15× warm",
        1e-6,
    ),
    "panel_durbin": _variant("with Durbin terms", {"durbin": True}, "ML_LagFE"),
    "panel_error": _variant("with spatial errors", _ERROR, "ML_ErrorFE"),
    "panel_random": _variant("with random effects", {"effects": "random"}, "ML_LagRE", 1e-3),
    "panel_random_error": _variant(  # spreg stops short of the maximum
        "with random effects and spatial errors", _ERROR | {"effects": "random"}, "ML_ErrorRE", 0.05
    ),
    "spillover": Job(
        "Spillover GARCH, n = 50, T = 2,500",
        lambda s: data.garch(50, 2500, s),
        ours.spillover_fit,
        baselines.garch_fits,
        "arch, one GARCH for each asset",
        "1× warm",
    ),
    "sup_lr": Job(
        "Sup-LR, N = 500, T = 500",
        lambda s: data.panel(data.lattice(20, 25), 500, s),
        ours.panel_break,
        ours.panel_fit,
        "one fit of ours",
        "0.33×",
    ),
    "cusum": Job(
        "CUSUM, n = 47, T = 1,825",
        lambda s: data.sar(47, 1825, s),
        ours.cusum,
        baselines.cusum,
        "SLSQP for each window",
        "100× warm",
        1e-4,
    ),
    "rolling_var": Job(
        "Rolling VaR, the same size",
        lambda s: data.sar(47, 1825, s),
        ours.rolling_var,
        baselines.rolling_var,
        "SLSQP for each window",
        "100× warm",
        1e-4,
    ),
    "sparch_755": Job(
        "SARspARCH, 755 units, 59 neighbours",
        lambda s: data.sparch(w := data.nearest(755, 59), [w], s),
        ours.sparch_fit_and_truth,
        baselines.sparch_by_eigenvalues,
        "one eigenvalue likelihood",
        "0.2× warm",
        1e-4,
    ),
    "sparch_3107": Job(
        "SARspARCH, 3,107 units, five orders",
        _counties,
        ours.sparch_fit,
        baselines.sparch_fit,
        "sparse LU and BFGS",
        "2× warm",
        1e-3,
    ),
    "switching": Job(
        "Two regimes, n = 28, T = 1,100, 8 starts",
        lambda s: data.switching(data.nearest(28, 5), 1100, s),
        ours.switching_fit,
        baselines.switching_fit,
        "NumPy filter and BFGS, one start",
        "20× warm",
        1e-2,
    ),
    "study_sar": _study(
        "CUSUM, n = 50, T = 400",
        ("sar", "cusum", {}),
        lambda s: data.sar(50, 400, s),
        (ours.cusum, baselines.cusum),
        5,
        1e-4,
    ),
    "study_panel": _study(
        "sup-LR, N = 50, T = 50",
        ("panel", "sup_lr", {}),
        lambda s: data.panel(_lattice(5, 10), 50, s),
        (ours.sup_lr, baselines.sup_lr),
        20,
        1e-3,
    ),
    "study_sparch": _study(
        "oriented spARCH, 20 × 20",
        ("sparch", "sparch", {"side": 20, "rho": 0.3}),
        lambda s: data.sparch(_oriented(20), [], s, 0),
        (ours.oriented_fit, baselines.oriented_fit),
        200,
        1e-3,
    ),
    "study_switching": _study(
        "two regimes, n = 36, T = 200",
        ("switching", "switching", {}),
        lambda s: data.switching(_lattice(6, 6, True), 200, s),
        (ours.switching_fit, baselines.switching_fit),
        5,
        1e-2,
    ),
    "nuts": Job(
        "NUTS, two regimes, n = 28, T = 1,100: 1,000 effective draws",
        lambda s: data.switching(data.nearest(28, 5), 1100, s),
        lambda d: ours.switching_draws(d, False),
        lambda d: ours.switching_draws(d, True),
        "no sufficient statistics",
        "3× warm",
        2e-3,
    ),
}


def _sizes(
    name: str, title: str, n: int, periods: int, make: Callable[..., Data], run: Side
) -> dict[str, Job]:
    sizes = {"": (n, periods), "_10n": (10 * n, periods), "_10t": (n, 10 * periods)}
    return {
        f"size_{name}{suffix}": Job(
            "{}, n = {:,}, T = {:,}".format(title, *size), functools.partial(make, *size), run
        )
        for suffix, size in sizes.items()
    }


def _map_panel(n: int, periods: int, seed: int) -> Data:
    return data.panel(data.contiguity(n), periods, seed)


def _map_returns(n: int, periods: int, seed: int) -> Data:
    return data.switching(data.contiguity(n), periods, seed)


SIZES = (
    _sizes("sar", "SAR", 47, 1825, data.sar, ours.sar_fit)
    | _sizes("panel", "Panel", 48, 80, _map_panel, ours.panel_fit)
    | _sizes("sparch", "Space-time ARCH", 100, 10, _map_panel, ours.space_time_fit)
    | _sizes("switching", "Two regimes", 28, 1100, _map_returns, ours.switching_fit)
)

SCALE = {
    "scale_wide": Job(
        "Panel, N = 100,000, T = 10, with impacts and the break test",
        functools.partial(_map_panel, 100_000, 10),
        ours.panel_in_full,
        target="120 s, 4 GB",
    ),
    **{
        f"scale_{name}": Job(
            f"The {name} panel, N = 100,000, T = 10",
            functools.partial(_map_panel, 100_000, 10),
            functools.partial(ours.panel_fit, **options),
            target="120 s, 4 GB",
        )
        for name, options in (
            ("Durbin", {"durbin": True}),
            ("error", _ERROR),
            ("dynamic", {"dynamic": True}),
        )
    },
    "scale_unbalanced": Job(
        "Unbalanced panel, N = 3,000, 30 patterns",
        functools.partial(data.unbalanced, 3000, 30),
        functools.partial(ours.panel_fit, missing="keep"),
        target="60 s",
    ),
    "scale_robust": Job(
        "The panel's robust break test, N = 10,000, T = 50",
        functools.partial(_map_panel, 10_000, 50),
        ours.panel_robust_test,
        target="60 s",
    ),
    "scale_spillover": Job(
        "Spillover GARCH, n = 500, T = 2,500",
        functools.partial(data.garch, 500, 2500),
        ours.spillover_fit,
        target="60 s, 4 GB",
    ),
    "scale_posterior": Job(
        "The default posterior of SARspARCH, 755 units, 59 neighbours",
        PEERS["sparch_755"].make,
        ours.sparch_posterior,
        target="47 s",
    ),
    "scale_long": Job(
        "Panel, N = 12,710, T = 2,280 (a table of 0.93 GB)",
        functools.partial(_map_panel, 12_710, 2280),
        ours.panel_fit,
        target="3.7 GB",
    ),
    "scale_sparch": Job(
        "spARCH on a 200 × 200 queen lattice",
        lambda s: data.sparch(data.lattice(200, 200, True), [], s, 0),
        ours.sparch_fit,
        target="4 GB",
    ),
    "scale_switching": Job(
        "Two regimes, n = 10,000, T = 500",
        functools.partial(_map_returns, 10_000, 500),
        ours.switching_fit,
        target="it fits",
    ),
}

JOBS = PEERS | SIZES | SCALE
