"""Deaths that have occurred and are not yet reported, under every delay that one extract leaves plausible."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, decimal_years
from portmort_pipeline.delays.single_extract.recent_rise import RecentRise
from portmort_pipeline.models.diagnostics.residuals import monthly_residuals
from portmort_pipeline.models.fitting.delay_profile import DelayRegression, profile_delay
from portmort_pipeline.models.summaries.obnr_delay import FittedDelay
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.monitoring.baseline import Baseline
from portmort_pipeline.statistics.dispersion import dispersion
from portmort_pipeline.statistics.intervals import Z_95
from portmort_pipeline.thresholds import SIGNIFICANT_GAIN


class DeathRange(NamedTuple):
    estimate: float
    low: float
    high: float


class DelayLikelihoods:
    """How well the daily deaths fit each OBNR function at each decay, beside a trend, a season and perhaps a shock."""

    def __init__(self, baseline: Baseline, rise: RecentRise | None = None) -> None:
        day_edges, deaths, expected = baseline.observed()
        self.baseline, self._rise = baseline, rise
        self.daily = DelayRegression(
            day_edges,
            deaths,
            expected,
            float(decimal_years(baseline.extract_day)),
            trend=True,
            season=True,
            further_columns=rise.columns(len(deaths)) if rise else None,
            usual_pattern=baseline.is_short,
        )
        self.profiles = {name: profile_delay(self.daily, function) for name, function in OBNR_FUNCTIONS.items()}
        self.gains = {name: each.between_grid(each.gain, each.fine_grid()) for name, each in self.profiles.items()}
        if rise:
            for name, profile in self.profiles.items():
                heights = profile.between_grid(profile.coefficients[:, -rise.parameters], profile.fine_grid())
                self.gains[name][heights > rise.tallest_credible(heights[-1])] = -np.inf

    def plausible_decays(self, tolerance: float, only: str | None) -> dict[str, Floats]:
        """Each function's decays whose log-likelihood is within `tolerance` of the best.

        Beside a shock each function is held only to its own best: which of them wins then depends more on the shape
        assumed for the shock than on the delay.
        """
        overall = max(gain.max() for gain in self.gains.values())
        return {
            name: self.profiles[name].fine_grid()[
                (gain >= (gain.max() if self._rise or only else overall) - tolerance) & (only in (None, name))
            ]
            for name, gain in self.gains.items()
        }

    def best_delay(self) -> FittedDelay | None:
        name = max(self.gains, key=lambda name: self.gains[name].max())
        return self.delay_of(name) if self.gains[name].max() > SIGNIFICANT_GAIN else None

    def delay_of(self, function: str) -> FittedDelay:
        return FittedDelay(function, float(self.profiles[function].fine_grid()[self.gains[function].argmax()]))


class UnreportedDeaths:
    """Unreported deaths are the deaths expected on each day times 1 − ρ, so nothing is divided by a small ρ.

    The plausible delays are all functions and decays that a likelihood-ratio test at 5% does not reject, after
    allowing for months that vary more than chance alone would make them.
    """

    def __init__(self, likelihoods: DelayLikelihoods, delay: FittedDelay | None, alone: bool = False) -> None:
        """If `alone`, no function but that of `delay` is considered."""
        self.delay, self._likelihoods = delay, likelihoods
        self._function, self._decay = (delay.function, delay.decay) if delay else (next(iter(OBNR_FUNCTIONS)), np.inf)

        daily, chosen = likelihoods.daily, likelihoods.profiles[self._function]
        reported = np.exp(chosen.between_grid(np.log(chosen.occurred * chosen.reported_share), self._decay))
        self.residuals = monthly_residuals(int(likelihoods.baseline.days[0]), daily.deaths, reported)
        self._dispersion = _monthly_or_quarterly_dispersion(self.residuals["residual"], daily.columns.shape[1] + 1)

        self._plausible = likelihoods.plausible_decays(
            SIGNIFICANT_GAIN * self._dispersion, self._function if alone else None
        )
        self._plausible[self._function] = np.append(self._plausible[self._function], self._decay)

    def since(self, year: float) -> DeathRange:
        """Among the deaths from this decimal year onward, with a 95% interval."""
        daily = self._likelihoods.daily
        recent = daily.day_edges[:-1] >= year
        means, squared_errors = [], []
        for name, profile in self._likelihoods.profiles.items():
            if not len(self._plausible[name]):
                continue
            unreported = profile.occurred * (1 - profile.reported_share)
            # The unreported dead still stand in the exposure, but cannot die again.
            unreported -= np.cumsum(unreported, axis=1) * self._likelihoods.baseline.hazard_of_the_dying / DAYS_IN_YEAR
            unreported = unreported[:, recent].clip(0)
            slopes = unreported @ daily.columns[recent]
            # Chance, and the error in the level, trend and season at a given delay.
            variance = unreported.sum(axis=1) + np.einsum("gi,gij,gj->g", slopes, profile.covariance, slopes)
            means.append(profile.between_grid(unreported.sum(axis=1), self._plausible[name]).clip(0))
            squared_errors.append(
                Z_95**2 * self._dispersion * profile.between_grid(variance, self._plausible[name]).clip(0)
            )
            if name == self._function:
                central, squared_error = float(means[-1][-1]), float(squared_errors[-1][-1])
        mean, squared_error_at = np.concatenate(means), np.concatenate(squared_errors)
        # Two independent errors, each lopsided, so each side is combined on its own.
        below = np.sqrt((central - mean.min()) ** 2 + squared_error)
        above = np.sqrt((mean.max() - central) ** 2 + max(squared_error, squared_error_at[mean.argmax()]))
        return DeathRange(central, max(central - below, 0), central + above)

    def extreme_delays(self) -> list[FittedDelay]:
        """The two ends of each function's plausible decays."""
        return [
            FittedDelay(name, float(decay))
            for name, decays in self._plausible.items()
            if len(decays)
            for decay in (decays.min(), decays.max())
        ]


def _monthly_or_quarterly_dispersion(residuals: pd.Series, parameters: int) -> float:
    """A hard or mild winter lasts some months, and so moves an estimate more than monthly residuals suggest."""
    quarterly = residuals.rolling(3).sum().to_numpy() / np.sqrt(3)
    return float(np.nanmax([1, dispersion(residuals.to_numpy(), parameters), dispersion(quarterly, 3 * parameters)]))
