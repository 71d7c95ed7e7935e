"""A posterior's part of a run's output."""

import tempfile
from pathlib import Path

from jaxspat.bayes.container import Container, describe
from jaxspat.results.outcome import Outcome
from jaxspat.results.summary import Summary


def posterior_outcome(result: Container) -> Outcome:
    """The summary of the draws, and the draws themselves as netCDF."""
    table = describe(result)
    facts = {
        "Chains, draws": "{chain}, {draw:,}".format_map(result.posterior.sizes),
        "Divergences": int(result.sample_stats["diverging"].sum()),
    }
    notes = result.posterior.attrs["notes"].splitlines()
    label = next((name for name in table.index if name.startswith("rho")), table.index[0])
    row = table.loc[label]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "posterior.nc"
        result.to_netcdf(str(file), engine="h5netcdf")
        content = file.read_bytes()
    return Outcome(
        finding=(
            f"The posterior mean of {label} is {row['mean']:.2f} (90% interval {row['lower']:.2f}"
            f" to {row['upper']:.2f})."
        ),
        summaries=[Summary("Posterior", facts, {"Parameters, with 90% intervals": table}, notes)],
        values={"params": table},
        tables={"params": table},
        files={".nc": content},
    )
