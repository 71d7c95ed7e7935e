"""The result of a study: its replications, and their summaries with Monte Carlo errors."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.errors import ConvergenceWarning, InferenceWarning, warn
from jaxspat.montecarlo import measures
from jaxspat.montecarlo.designs import Columns, Design, Truth, varying
from jaxspat.montecarlo.measures import MEASURES, is_error
from jaxspat.phrases import listing
from jaxspat.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLAGS = ("converged", "boundary")
_COUNTS = ("replications", "failed", "boundary")
_OWN_COLUMNS = ("design", "replication", "replications", "failed", "quantity", "truth", *MEASURES)


def _cell(value: object) -> object:
    return str(value) if isinstance(value, tuple) else value


def _shown(quantity: str, rows: pd.DataFrame) -> dict[str, Sequence[object]]:
    """The columns of one quantity's table in a summary."""
    known = [measure for measure in MEASURES if rows[measure].notna().any()]
    if quantity.startswith("reject"):
        known = ["rejection"]
    elif "bias" in known:
        known.remove("mean")
    cells: dict[str, Sequence[object]] = {
        name: [
            f"{value:.4g} ({error:.2g})" for value, error in zip(rows[name], rows[f"{name}_mcse"])
        ]
        for name in known
    }
    if "theory" in rows and rows["theory"].notna().any():
        cells["theory"] = rows["theory"].tolist()
    return cells


class Study:
    """What `monte_carlo` found.

    Attributes
    ----------
    replications : pandas.DataFrame
        A row for each replication.
    table : pandas.DataFrame
        A row for each design and quantity, with the mean, bias, SD, RMSE, 95% coverage and
        rejection rate that apply, each beside its Monte Carlo error (`_mcse`). Failed fits are
        counted there, and enter no other figure.
    designs : list of dict
        The settings, in the order of the column `design`.
    varied : list of str
        The settings that differ between the designs.
    notes : list of str
    """

    def __init__(
        self,
        designs: list[Design],
        results: list[Columns],
        *,
        truth: Truth | None,
        seed: int,
        notes: list[str],
    ) -> None:
        self.designs = designs
        self.varied = varying(designs)
        self._seed = seed
        self._outputs: list[Columns] = []
        taken = (*results[0], *_OWN_COLUMNS)
        settings = {f"true_{name}" if name in taken else name: name for name in self.varied}
        frames = []
        rows = []
        for number, (design, result) in enumerate(zip(designs, results)):
            columns = measures.scalars({n: v for n, v in result.items() if n not in _FLAGS}, 1)
            finite = [np.isfinite(values) for name, values in columns.items() if not is_error(name)]
            used = np.all([result["converged"], *finite], axis=0)
            flags = {"failed": ~used, "boundary": result["boundary"] & used}
            label = {"design": number} | {key: _cell(design[n]) for key, n in settings.items()}
            frames.append(
                pd.DataFrame({**label, "replication": np.arange(len(used)), **columns, **flags})
            )
            outputs = {name: values[used] for name, values in columns.items()}
            self._outputs.append(outputs)
            counts = {"replications": len(used)} | {n: int(v.sum()) for n, v in flags.items()}
            truths = measures.true_values(truth, design, result)
            quantities = [name for name in outputs if not is_error(name)]
            rows += [label | measures.row(name, outputs, truths) | counts for name in quantities]
        self.replications = pd.concat(frames, ignore_index=True)
        figures = [f"{measure}{suffix}" for measure in MEASURES for suffix in ("", "_mcse")]
        order = ["design", *settings, "quantity", "truth", *figures, *_COUNTS]
        self.table = pd.DataFrame(rows, columns=order)
        self.notes = [*notes, *self._warnings()]

    def _warnings(self) -> Iterator[str]:
        if failed := self.replications["failed"].sum():
            yield warn(
                f"{failed:,} of {len(self.replications):,} replications failed to converge or gave"
                " a value that is not finite. They are marked in the replications, and left out of"
                " the summaries, which may bias those.",
                ConvergenceWarning,
            )
        pairs = [pair for outputs in self._outputs for pair in outputs.items()]
        if names := dict.fromkeys(n for n, v in pairs if is_error(n) and np.isnan(v).any()):
            yield warn(
                f"Some values of {listing(names)} are missing. Those replications have no interval,"
                " and count as not covering the truth.",
                InferenceWarning,
            )
        reals = [v for n, v in pairs if v.dtype.kind == "f" and len(v) > 1 and not is_error(n)]
        if reals and not any(map(np.ptp, reals)):
            yield warn(
                "Every replication of a design gave the same numbers. Draw with jax.random from the"
                " simulator's key: NumPy's generators run only once, while JAX compiles.",
                InferenceWarning,
            )

    def _label(self, design: Design, skip: str | None = None) -> str:
        return ", ".join(f"{n} = {_cell(design[n])}" for n in self.varied if n != skip)

    def _quantities(self) -> list[str]:
        return list(self.table["quantity"].unique())

    def samples(self, quantity: str) -> dict[str, np.ndarray]:
        """Collect a quantity's values, without the failed fits.

        Parameters
        ----------
        quantity : str
            As in `table`.

        Returns
        -------
        dict of arrays
            By a label such as "n = 20, mu = 0.3", in the order of `designs`. The array is empty
            for a design without this quantity.
        """
        check_choice("quantity", quantity, self._quantities())
        return {
            self._label(design): outputs.get(quantity, np.empty(0))
            for design, outputs in zip(self.designs, self._outputs)
        }

    def summary(self) -> Summary:
        """Give each quantity's figures by design, with Monte Carlo errors in brackets.

        Returns
        -------
        Summary
        """
        names = pd.Index([self._label(design) or "all" for design in self.designs])
        tables = {
            str(quantity): pd.DataFrame(_shown(str(quantity), rows), names[rows["design"]])
            for quantity, rows in self.table.groupby("quantity", sort=False)
        }
        counts = self.replications.groupby("design")[["failed", "boundary"]].sum().set_axis(names)
        if counts.any(axis=None):
            tables["Failed and boundary fits"] = counts
        facts = {
            "Designs": len(names),
            "Replications of each": f"{len(self.replications) // len(names):,}",
            "Seed": self._seed,
            "Failed, on a boundary": f"{counts['failed'].sum():,}, {counts['boundary'].sum():,}",
        }
        return Summary("Monte Carlo study", facts, tables, self.notes, frame=self.table)

    def plot(
        self, quantity: str | None = None, against: str | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a quantity's density in each design, or its mean against a setting.

        Parameters
        ----------
        quantity : str, optional
            As in `table`. The default is the first.
        against : str, optional
            The setting on the horizontal axis. For a test, this gives its power curve, and the
            default is the first setting that varies.
        ax : matplotlib.axes.Axes, optional
            To draw on.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import simulation

        quantity = quantity or self._quantities()[0]
        check_choice("quantity", quantity, self._quantities())
        parts = [(d, o[quantity]) for d, o in zip(self.designs, self._outputs) if quantity in o]
        tested = quantity.startswith("pvalue")
        rate = tested or parts[0][1].dtype == bool
        if against is None and not (rate and self.varied):
            samples = {self._label(design): values.astype(float) for design, values in parts}
            return simulation.densities(samples, quantity, ax)
        against = against or self.varied[0]
        check_choice("setting", against, list(self.designs[0]))
        points = []
        for design, values in parts:
            height = measures.mean(values < measures.LEVEL if tested else values)
            points.append((self._label(design, against), _cell(design[against]), *height))
        table = pd.DataFrame(points, columns=["line", "x", "y", "error"])
        if tested or quantity.startswith("reject"):
            return simulation.curves(table, against, "Rejection rate", ax)
        return simulation.curves(table, against, f"Mean of {quantity}", ax)

    def __repr__(self) -> str:
        return (
            f"<Study of {len(self.designs)} designs, {len(self.replications):,} replications. See"
            " summary().>"
        )
