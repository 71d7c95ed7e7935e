"""The result of a study: its replications, and their summaries with Monte Carlo errors."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.errors import ConvergenceWarning, InferenceWarning, InputError, warn
from jaxspat.montecarlo.designs import Design, varying
from jaxspat.montecarlo.program import Columns
from jaxspat.numerics.arrays import Array
from jaxspat.phrases import listing
from jaxspat.results.summary import Summary

FLAGS = ("converged", "boundary")
_MEASURES = ("mean", "bias", "sd", "rmse", "coverage", "rejection")
_Z = 1.959963984540054


def _scalars(arrays: Mapping[str, Array], lead: int) -> Columns:
    """One entry for each scalar, named as in rho[0] and rho_se[0], after `lead` leading axes."""
    return {
        name + (f"[{', '.join(map(str, place))}]" if place else ""): np.asarray(values)[
            (..., *place)
        ]
        for name, values in arrays.items()
        for place in np.ndindex(np.shape(values)[lead:])
    }


def _mean(values: Array) -> tuple[float, float]:
    """A mean, and its Monte Carlo error."""
    if len(values) < 2:
        return (float(values[0]) if len(values) else math.nan), math.nan
    return values.mean(), values.std(ddof=1) / math.sqrt(len(values))


def _root(squares: Array) -> tuple[float, float]:
    mean, error = _mean(squares)
    return math.sqrt(mean), error / (2 * math.sqrt(mean)) if mean else 0.0


def _measures(
    name: str, values: Array, errors: Array, truth: float | None
) -> dict[str, tuple[float, float]]:
    found = {"mean": _mean(1.0 * values)}
    if values.dtype == bool or name.startswith("reject"):
        return found | ({"rejection": found["mean"]} if name.startswith("reject") else {})
    if len(values) > 1:
        found["sd"] = _root((values - values.mean()) ** 2 * len(values) / (len(values) - 1))
    if name.startswith("pvalue"):
        found["rejection"] = _mean(1.0 * (values < 0.05))
    if truth is not None:
        found |= {"bias": _mean(values - truth), "rmse": _root((values - truth) ** 2)}
        if errors is not None:  # a missing standard error gives no interval, so it covers nothing
            found["coverage"] = _mean(1.0 * (np.abs(values - truth) <= _Z * errors))
    return found


def _is_error(name: str) -> bool:
    return name.partition("[")[0].endswith("_se")


class Study:
    """`replications` has a row for each replication, and `table` one for each design and quantity.

    `table` holds the mean, bias, SD, RMSE, 95% coverage and rejection rate that apply, each beside
    its Monte Carlo error (`_mcse`). Failed fits are counted there, and enter no other figure.
    """

    def __init__(
        self, designs: list[Design], results: list[Columns], truth: Any, seed: int
    ) -> None:
        self._designs, self._seed, self._varied = designs, seed, varying(designs)
        self._outputs: list[Columns] = []
        frames, rows = [], []
        for number, (design, result) in enumerate(zip(designs, results)):
            columns = _scalars({n: v for n, v in result.items() if n not in FLAGS}, 1)
            sound = [np.isfinite(v) for n, v in columns.items() if not _is_error(n)]
            used = np.all([result["converged"], *sound], axis=0)
            flags = {"failed": ~used, "boundary": result["boundary"] & used}
            label = {"design": number} | {
                self._column(n, results): _cell(design[n]) for n in self._varied
            }
            frames.append(
                pd.DataFrame(label | {"replication": np.arange(len(used))} | columns | flags)
            )
            self._outputs.append({name: values[used] for name, values in columns.items()})
            counts = {"replications": len(used)} | {name: int(v.sum()) for name, v in flags.items()}
            rows += [
                label | row | counts
                for row in self._rows(self._outputs[-1], true_values(truth, design, result))
            ]
        self.replications = pd.concat(frames, ignore_index=True)
        measures = [f"{m}{suffix}" for m in _MEASURES for suffix in ("", "_mcse")]
        self.table = pd.DataFrame(rows, columns=[*label, "quantity", "truth", *measures, *counts])
        self.notes = []
        if failed := self.replications["failed"].sum():
            self.notes.append(
                warn(
                    f"{failed:,} of {len(self.replications):,} replications failed to converge or"
                    " gave a value that is not finite. They are marked in the replications, and"
                    " left out of the summaries, which may bias those.",
                    ConvergenceWarning,
                )
            )
        self.notes += [warn(doubt, InferenceWarning) for doubt in self._doubts()]

    def _doubts(self) -> Iterator[str]:
        pairs = [pair for outputs in self._outputs for pair in outputs.items()]
        if names := dict.fromkeys(n for n, v in pairs if _is_error(n) and np.isnan(v).any()):
            yield (
                f"Some values of {listing(names)} are missing. Those replications have no interval,"
                " and count as not covering the truth."
            )
        reals = [v for n, v in pairs if v.dtype.kind == "f" and len(v) > 1 and not _is_error(n)]
        if reals and not any(map(np.ptp, reals)):
            yield (
                "Every replication of a design gave the same numbers. Draw with jax.random from the"
                " simulator's key: NumPy's generators run only once, while JAX compiles."
            )

    @staticmethod
    def _column(setting: str, results: list[Columns]) -> str:
        """A setting's column, kept apart from an output of the same name."""
        taken = (
            *results[0],
            "design",
            "replication",
            "replications",
            "failed",
            "quantity",
            "truth",
            *_MEASURES,
        )
        return f"true_{setting}" if setting in taken else setting

    @staticmethod
    def _rows(outputs: Columns, truths: Columns) -> list[dict[str, Any]]:
        rows = []
        for name, values in outputs.items():
            if not _is_error(name):
                stem, bracket, place = name.partition("[")
                truth = float(truths[name]) if name in truths else None
                row = {"quantity": name, "truth": math.nan if truth is None else truth}
                for measure, pair in _measures(
                    name, values, outputs.get(f"{stem}_se{bracket}{place}"), truth
                ).items():
                    row |= dict(zip((measure, f"{measure}_mcse"), pair))
                rows.append(row)
        return rows

    def _name(self, design: Design, skip: str | None = None) -> str:
        return ", ".join(f"{n} = {_cell(design[n])}" for n in self._varied if n != skip)

    def summary(self) -> Summary:
        """Each quantity's figures by design, with Monte Carlo errors in brackets."""
        names = pd.Index([self._name(design) or "all" for design in self._designs])
        tables = {}
        for quantity, part in self.table.groupby("quantity", sort=False):
            shown = [m for m in _MEASURES if part[m].notna().any()]
            shown = (
                ["rejection"]
                if quantity.startswith("reject")
                else [m for m in shown if m != "mean" or "bias" not in shown]
            )
            cells = {
                m: [f"{v:.4g} ({e:.2g})" for v, e in zip(part[m], part[f"{m}_mcse"])] for m in shown
            }
            cells |= (
                {"theory": part["theory"].to_numpy()}
                if "theory" in part and part["theory"].notna().any()
                else {}
            )
            tables[quantity] = pd.DataFrame(cells, names[part["design"]])
        counts = self.replications.groupby("design")[["failed", "boundary"]].sum().set_axis(names)
        facts = {
            "Designs": len(names),
            "Replications of each": f"{len(self.replications) // len(names):,}",
            "Seed": self._seed,
            "Failed, on a boundary": f"{counts['failed'].sum():,}, {counts['boundary'].sum():,}",
        }
        tables |= {"Failed and boundary fits": counts} if counts.any(axis=None) else {}
        return Summary("Monte Carlo study", facts, tables, self.notes, frame=self.table)

    def plot(self, quantity: str | None = None, against: str | None = None, ax: Any = None) -> Any:
        """A quantity's density in each design, or its mean `against` a setting: a power curve."""
        from jaxspat.plots import simulation

        known = list(self.table["quantity"].unique())
        quantity = quantity or known[0]
        check_choice("quantity", quantity, known)
        parts = [(d, o[quantity]) for d, o in zip(self._designs, self._outputs) if quantity in o]
        rate = parts[0][1].dtype == bool or quantity.startswith("pvalue")
        if against is None and not (rate and self._varied):
            return simulation.densities({self._name(d): 1.0 * v for d, v in parts}, quantity, ax)
        against = against or self._varied[0]
        check_choice("setting", against, list(self._designs[0]))
        tested = quantity.startswith("pvalue")
        rows = [
            (self._name(d, against), _cell(d[against]), *_mean(1.0 * (v < 0.05 if tested else v)))
            for d, v in parts
        ]
        label = (
            "Rejection rate" if tested or quantity.startswith("reject") else f"Mean of {quantity}"
        )
        return simulation.curves(
            pd.DataFrame(rows, columns=["line", "x", "y", "error"]), against, label, ax
        )

    def __repr__(self) -> str:
        return (
            f"<Study of {len(self._designs)} designs, {len(self.replications):,} replications. See"
            " summary().>"
        )


def _cell(value: Any) -> Any:
    return str(value) if isinstance(value, tuple) else value


def true_values(truth: Any, design: Design, result: Columns) -> Columns:
    """The true value of each scalar output that has one."""
    given = truth(design) if callable(truth) else truth
    if given is None:
        given = {
            n: v for n, v in design.items() if n in result and np.shape(v) == result[n].shape[1:]
        }
    if not isinstance(given, Mapping):
        raise InputError("truth must be, or return, a dict by output, such as {'rho': 0.5}.")
    if absent := [name for name in given if name not in result]:
        raise InputError(f"truth names {listing(absent)}, which the estimator does not return.")
    shapes = {name: result[name].shape[1:] for name in given}
    for name, shape in shapes.items():
        if np.shape(given[name]) not in ((), shape):
            raise InputError(f"The truth of {name} must be one number, or have shape {shape}.")
    return _scalars({n: np.broadcast_to(given[n], shape) for n, shape in shapes.items()}, 0)
