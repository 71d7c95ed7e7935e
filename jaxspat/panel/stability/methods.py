"""The panel's labelled tests for change."""

from typing import Literal

from jaxspat.checks import check_choice, check_unused
from jaxspat.errors import InputError
from jaxspat.inference import breaks, changes
from jaxspat.numerics.arrays import Floats
from jaxspat.panel.setup import Setup
from jaxspat.panel.stability.likelihood import LikelihoodMethod
from jaxspat.panel.stability.robust import RobustMethod
from jaxspat.panel.stability.tracks import Tracker
from jaxspat.results.breaks import Breaks, BreakTest
from jaxspat.results.changes import Changes


class BreakMethods:
    """The methods of `SpatialPanel` that ask what changed."""

    setup: Setup
    _notes: list[str]

    def break_test(
        self,
        trim: float = 0.15,
        *,
        date: object = None,
        robust: bool = False,
        dating: Literal["likelihood", "ols"] = "likelihood",
        seed: int = 0,
    ) -> BreakTest:
        """Test whether rho changed once.

        Parameters
        ----------
        trim : float
            The share of the periods at each end that cannot hold the break.
        date : optional
            The last period before the break, if that is known.
        robust : bool
            False gives the sup-LR test of Sengupta (2017), which takes all else to be constant.
            True tests rho alone. It stays valid when the level, the slopes, the variances or
            common shocks change, and under serial correlation. With `lag=False` it tests lambda.
        dating : {"likelihood", "ols"}
            How the sup-LR test dates the break: by its peak, or by least squares.
        seed : int
            For the robust test's bootstrap.

        Returns
        -------
        BreakTest
        """
        check_choice("dating", dating, ("likelihood", "ols"))
        ols = dating == "ols"
        check_unused("dating", ols and (robust or date is not None), "to the sup-LR test's search")
        check_unused("trim", trim != breaks.TRIM and date is not None, "where the date is unknown")
        known = None if date is None else self.setup.dates([date], "The date")[0]
        method: breaks.BreakMethod
        if robust:
            method = RobustMethod(self.setup, seed)
        elif known is None:
            method = LikelihoodMethod(self.setup, trim=trim, ols=ols)
        else:
            method = LikelihoodMethod(self.setup, known=True)
        return breaks.break_test(method, self._notes, trim=trim, known=known)

    def find_breaks(
        self,
        trim: float = 0.15,
        *,
        level: float = 0.05,
        max_breaks: int = 5,
        robust: bool = False,
        seed: int = 0,
    ) -> Breaks:
        """Find any number of breaks in rho, by repeating `break_test` within segments.

        Parameters
        ----------
        trim : float
            The shortest segment, as a share of all periods.
        level : float
            The level at which a further break is accepted.
        max_breaks : int
            The most breaks to look for.
        robust : bool
            Use the robust test of rho alone, in place of the sup-LR test.
        seed : int
            For the robust test's bootstrap.

        Returns
        -------
        Breaks
        """
        method = RobustMethod(self.setup, seed) if robust else LikelihoodMethod(self.setup)
        return breaks.find_breaks(
            method, self._notes, trim=trim, level=level, max_breaks=max_breaks
        )

    def changes(self, trim: float = 0.15, *, seed: int = 0) -> Changes:
        """Find what changed, and when: dependence, a slope, the level or the variance.

        Each is tested for one change at a date of its own, whatever the others do.

        Parameters
        ----------
        trim : float
            The share of the periods at each end that cannot hold a change.
        seed : int
            For the bootstrap.

        Returns
        -------
        Changes
            Its `table` has a row for each, with `pvalue`, `last_before`, `before` and `after`. A
            slope that only a few periods inform has no row.
        """
        method = RobustMethod(self.setup, seed)
        if method.slopes_held:
            raise InputError(
                "changes() estimates every slope in each period, and there are too few units for"
                " that. Use fewer regressors, and effects in place of dummies for the units."
            )

        def tracks(steps: Floats, own: Floats) -> list[changes.Track]:
            return Tracker(self.setup, method, steps, own).tracks()

        return changes.changes(method, tracks, self._notes, trim=trim)
