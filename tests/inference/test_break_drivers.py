"""The drivers and their results, on a model whose parameters are plain means."""

import numpy as np
import pandas as pd
import pytest

import jaxspat as js
from jaxspat.cli.report import findings
from jaxspat.errors import InferenceWarning
from jaxspat.inference import breaks, changes
from jaxspat.numerics.sieve import Memory
from jaxspat.results.breaks import spans

YEARS = pd.RangeIndex(1900, 2020)
NOISE = np.random.default_rng(0).normal(size=(4, 120))


def step(date, size):
    return size * (np.arange(120) >= date)


class Means(breaks.ScoreMethod):
    def __init__(self, *series, tested=None):
        super().__init__(YEARS, ["rho[a]", "rho[b]"][: len(series)], tested)
        self.values = np.column_stack(series)

    def scores(self, start, stop):
        return self.values[start:stop] - self.values[start:stop].mean(axis=0)

    def estimates(self, dates):
        return np.array([part.mean(axis=0) for part in np.split(self.values, dates)])


class Doubted(Means):
    robust = False

    def doubt(self, dates):
        return "The variance changes."


def test_only_the_tested_parameters_count():
    series = NOISE[0], NOISE[1] + step(40, 4)
    both = breaks.break_test(Means(*series), [], trim=0.15)
    assert (both.pvalue < 0.01, both.last_before, both.first_after) == (True, 1939, 1940)
    assert both.after["rho[b]"] == pytest.approx(series[1][40:].mean())
    assert breaks.break_test(Means(*series, tested=["rho[a]"]), [], trim=0.15).pvalue > 0.05


def test_the_search_dates_breaks_in_the_whole_sample():
    method = Means(NOISE[0] + step(40, 4) + step(90, 4))
    method.memory = Memory(lags=1, persistence=0.3)
    found = breaks.find_breaks(method, [], trim=0.15, level=0.05, max_breaks=5)
    assert found.last_before == [1939, 1989]
    assert found.segments["first"].tolist() == [1900, 1940, 1990]
    np.testing.assert_allclose(found.segments["rho[a]"], [0, 4, 8], atol=0.4)


def test_what_cannot_be_tested_is_refused():
    with pytest.raises(js.InputError, match="3 periods on each side"):
        breaks.break_test(Means(NOISE[0]), [], known=118)
    with pytest.raises(js.InputError, match="never below"):
        breaks.find_breaks(Means(NOISE[0]), [], trim=0.15, level=1e-4, max_breaks=1)
    with pytest.raises(js.InputError, match="do not vary"):
        breaks.break_test(Means(np.ones(120)), [], trim=0.15)


def test_the_date_set_shows_the_stretch_of_the_estimate():
    chosen = pd.Index([1901, 1903, 1905, 1907, 1960, 1961, 1962])
    assert spans(chosen, YEARS, 1961) == "1905, 1907, 1960 to 1962, and 2 more within 1901 to 1962"


def test_a_report_gives_one_verdict_and_none_from_a_test_in_doubt():
    shifted = Doubted(NOISE[0] + step(40, 4))
    with pytest.warns(InferenceWarning, match="variance"):
        paper = breaks.break_test(shifted, [], trim=0.15).outcome()
    with pytest.warns(InferenceWarning, match="variance"):
        search = breaks.find_breaks(shifted, [], trim=0.15, level=0.05, max_breaks=1).outcome()
    robust = breaks.break_test(Means(NOISE[0]), [], trim=0.15).outcome()
    assert "cannot tell" in paper.finding
    assert "cannot tell" in search.finding
    assert findings({"paper": paper, "search": search, "robust": robust}) == [robust.finding]
    assert "no break" in robust.finding


def test_holm_adjusts_in_order():
    np.testing.assert_allclose(
        changes.holm(np.array([0.04, 0.01, 0.6, 0.045])), [0.12, 0.04, 0.6, 0.12]
    )


def table_of(rho, level, held):
    def tracks(steps, own):
        return [changes.Track("level", level, held=held, rivals=["rho[a]"])]

    return changes.changes(Means(rho), tracks, [], trim=0.15)


def test_the_sharper_series_is_used_only_where_no_rival_explains_it():
    own = table_of(NOISE[0], 10 * NOISE[1] + step(60, 5), NOISE[2] + step(60, 5))
    assert own.table.loc["level", ["pvalue", "last_before"]].tolist() == [
        pytest.approx(0, abs=0.01),
        1959,
    ]
    assert own.outcome().finding.endswith("but the level changed.")
    echo = table_of(NOISE[0] + step(60, 4), 10 * NOISE[1], NOISE[2] + step(60, 5))
    assert echo.table.loc["level", "pvalue"] > 0.05
    assert echo.outcome().finding == "Spatial dependence changed after 1959."
    captions = [text.get_text() for text in echo.plot().axes[0].texts]
    assert "after 1959" in captions[0]
    assert "no change" in captions[1]
