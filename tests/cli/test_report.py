"""The opening of report.html."""

import re
from pathlib import Path

from jaxspat.cli import report
from jaxspat.cli.config import Config
from jaxspat.results.outcome import Outcome, Rank

FIT = Outcome("Rho is 0.4.", [], {"loglik": 1.0}, rank=Rank.ESTIMATE)
TEST = Outcome("It spills over.", [], {}, rank=Rank.ESTIMATE)


def test_only_fits_go_by_their_names_and_only_if_there_are_several():
    assert report.findings({"fit": FIT, "test": TEST}) == ["Rho is 0.4.", "It spills over."]
    assert report.findings({"a": FIT, "b": FIT}) == ["a: Rho is 0.4.", "b: Rho is 0.4."]


def test_each_verdict_keeps_its_details_and_names_its_step():
    outcomes = {
        "risk": Outcome("VaR is 2%.", [], {}, ["Beyond it, 3%."], rank=Rank.FORECAST),
        "backtest": Outcome("VaR is 2.1%.", [], {}, ["It held."], rank=Rank.FORECAST),
    }
    pictures = {name: [] for name in outcomes}
    config = Config(Path("c.toml"), "", {})
    page = report.render(config, outcomes, pictures, notes=[], versions={}, flags="")
    assert "VaR is 2%.</p>\n<p>Beyond it, 3%.</p>" in page
    items = re.findall(r"<li>(.*?)</li>", page)
    assert items == ['<a href="#backtest">backtest</a>: VaR is 2.1%. It held.']
