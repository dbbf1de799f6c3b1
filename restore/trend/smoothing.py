"""Smoothing one signal from start to end: the pattern and the spikes, then β, then the fit."""

from dataclasses import dataclass, replace

from ..core.controls import Controls
from ..core.result import Result
from ..core.solver import Solver
from ..core.text import option
from ..core.warn import warn
from ..solvers.gsom.method import GSOM
from .fit import GraphFit
from .likelihood import Likelihood
from .noise import noise_level
from .robust import CAUCHY_WIDTH, SpikyMeasurements, spikes
from .scores import TRIAL_ITERATIONS
from .season import Season, SeasonalFit
from .signal import DataWarning, Signal, warn_of
from .study import Study

#: The tolerance of the fit from which the robust one starts.
_START_TOL = 1e-5


@dataclass(frozen=True)
class Smoothing:
    """The options that all the signals of a call share."""

    strength: float
    alpha: float
    is_robust: bool
    solver: Solver

    def run(self, study: Study, beta: float | None, controls: Controls) -> Result:
        units, signal = study.units, study.signal
        plain, season = self._plain(study)
        chosen: dict[str, float] = {}
        solver = self.solver
        if beta is None:
            with controls.choosing("beta"):
                search = plain.search(controls)
                beta = units.original_penalty(search.best() * self.strength)
            search.warn_if_in_doubt()
            chosen = {"beta": beta} | study.noise_levels(search.criterion.estimates)
            if solver == GSOM():  # The search's own solver takes the same steps, and has analysed C.
                solver = search.path.solver
            del search  # Its fits take memory that the last one may need.
        if season is None:
            chosen |= study.likelihood.diagnose(signal)
        penalty = float(units.penalty(beta))

        def pose(signal: Signal, likelihood: Likelihood) -> GraphFit:
            if season is not None:
                return SeasonalFit(signal, likelihood, study.domain.matrix, season.basis)
            alpha = float(units.penalty(self.alpha))
            return GraphFit(signal, likelihood, study.domain.matrix, alpha, penalised=penalty > 0)

        fit = pose(signal, study.likelihood)
        if self.is_robust and fit.rows.any():
            # Without noise, the loss lets the spikes go altogether, and this fit is the answer.
            fit, sigma = (
                pose(signal.without(~plain.signal.observed), study.likelihood),
                noise_level(plain.signal),
            )
            if sigma:
                start = fit.solve(penalty, GSOM(), controls.for_trial(_START_TOL, TRIAL_ITERATIONS))
                fit = pose(signal, SpikyMeasurements((CAUCHY_WIDTH * sigma) ** 2, start.x))
            chosen |= study.noise_levels({"sigma": sigma})

        def show(result: Result) -> Result:
            return study.shown(fit, result, beta, chosen)

        result = fit.solve(penalty, solver, controls.presenting(show))
        if not signal.observed.all():
            far = study.likelihood.implausible(signal, fit.estimate(result)) & ~signal.observed
            cause = "a trend that is continued through missing values has left the data far behind"
            warn_of(signal.network, far, cause)
        return show(result)

    def _plain(self, study: Study) -> tuple[Study, Season | None]:
        """The data without their pattern and their spikes, on which β and σ can be judged as on any other."""
        signal, likelihood, period = study.signal, study.likelihood, study.domain.period
        if period is None:
            return replace(study, signal=signal.without(spikes(signal))) if self.is_robust else study, None
        season = Season(signal, likelihood, period)
        if self.is_robust:  # A large spike has bent the first estimate of the pattern, but still stands out.
            season = Season(signal.without(spikes(season.removed(signal, likelihood)[0])), likelihood, period)
        if not season.stands_out:
            domain = study.domain
            unit = "points" if domain.positions is None else "units (days, for dates)"
            warn(
                f"no pattern that repeats every {period * domain.step:g} {unit} stands out from the noise; "
                f"check {option('period')}",
                DataWarning,
            )
        signal, likelihood = season.removed(signal, likelihood)
        signal = signal.without(spikes(signal)) if self.is_robust else signal
        return replace(study, signal=signal, likelihood=likelihood), season
