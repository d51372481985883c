"""Deaths that have occurred and are not yet reported, under every delay that one extract leaves plausible."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, decimal_years
from portmort_pipeline.delays.single_extract.recent_rise import RecentShock
from portmort_pipeline.models.diagnostics.residuals import dispersion, monthly_residuals
from portmort_pipeline.models.fitting.delay_profile import SIGNIFICANT_GAIN, DailyDeaths, profile_delay
from portmort_pipeline.models.fitting.fitted_model import Z_95
from portmort_pipeline.models.summaries.obnr_delay import FittedDelay
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.monitoring.baseline import Baseline

_MONTHS_IN_A_SPELL = 3


@dataclass(frozen=True)
class DeathRange:
    central: float
    low: float
    high: float


class DelayEvidence:
    """How well the daily deaths fit each OBNR function at each decay, beside a trend, a season and perhaps a shock."""

    def __init__(self, baseline: Baseline, shock: RecentShock | None = None) -> None:
        experience = baseline.experience
        deaths = experience.deaths_by_day()[:-1]
        self.baseline, self._shock = baseline, shock
        self.daily = DailyDeaths(
            experience.years,
            deaths,
            baseline.expected[:-1],
            float(decimal_years(experience.extract_day)),
            trend=True,
            season=True,
            further_columns=shock.columns(len(deaths)) if shock else None,
            usual_pattern=experience.is_short,
        )
        self.profiles = {name: profile_delay(self.daily, function) for name, function in OBNR_FUNCTIONS.items()}
        self.gains = {name: each.between_grid(each.gain, each.fine_grid()) for name, each in self.profiles.items()}
        if shock:
            for name, profile in self.profiles.items():
                heights = profile.between_grid(profile.coefficients[:, -shock.parameters], profile.fine_grid())
                self.gains[name][heights > shock.tallest_credible(heights[-1])] = -np.inf

    def plausible_decays(self, tolerance: float, only: str | None) -> dict[str, Floats]:
        """Each function's decays whose log-likelihood is within `tolerance` of the best.

        Beside a shock each function is held only to its own best: which of them wins then depends more on the shape
        assumed for the shock than on the delay.
        """
        overall = max(gain.max() for gain in self.gains.values())
        return {
            name: self.profiles[name].fine_grid()[
                (gain >= (gain.max() if self._shock or only else overall) - tolerance) & (only in (None, name))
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

    def __init__(self, evidence: DelayEvidence, delay: FittedDelay | None, alone: bool = False) -> None:
        """If `alone`, no function but that of `delay` is considered."""
        self.delay, self._evidence = delay, evidence
        self._function, self._decay = (delay.function, delay.decay) if delay else (next(iter(OBNR_FUNCTIONS)), np.inf)

        daily, chosen = evidence.daily, evidence.profiles[self._function]
        reported = np.exp(chosen.between_grid(np.log(chosen.occurred * chosen.reported_share), self._decay))
        self.residuals = monthly_residuals(evidence.baseline.experience.first_day, daily.deaths, reported)
        self._dispersion = _lasting_dispersion(self.residuals, daily.columns.shape[1] + 1)

        self._plausible = evidence.plausible_decays(
            SIGNIFICANT_GAIN * self._dispersion, self._function if alone else None
        )
        self._plausible[self._function] = np.append(self._plausible[self._function], self._decay)

    def since(self, year: float) -> DeathRange:
        """Among the deaths from this decimal year onward, with a 95% interval."""
        daily = self._evidence.daily
        recent = daily.day_edges[:-1] >= year
        means, spreads = [], []
        for name, profile in self._evidence.profiles.items():
            if not len(self._plausible[name]):
                continue
            unreported = profile.occurred * (1 - profile.reported_share)
            # The unreported dead still stand in the exposure, but cannot die again.
            unreported -= np.cumsum(unreported, axis=1) * self._evidence.baseline.hazard_of_the_dying / DAYS_IN_YEAR
            unreported = unreported[:, recent].clip(0)
            slopes = unreported @ daily.columns[recent]
            # Chance, and the error in the level, trend and season at a given delay.
            variance = unreported.sum(axis=1) + np.einsum("gi,gij,gj->g", slopes, profile.covariance, slopes)
            means.append(profile.between_grid(unreported.sum(axis=1), self._plausible[name]).clip(0))
            spreads.append(Z_95**2 * self._dispersion * profile.between_grid(variance, self._plausible[name]).clip(0))
            if name == self._function:
                central, spread = float(means[-1][-1]), float(spreads[-1][-1])
        mean, spread_at = np.concatenate(means), np.concatenate(spreads)
        # Two independent errors, each lopsided, so each side is combined on its own.
        below = np.sqrt((central - mean.min()) ** 2 + spread)
        above = np.sqrt((mean.max() - central) ** 2 + max(spread, spread_at[mean.argmax()]))
        return DeathRange(central, max(central - below, 0), central + above)

    def reported_share(self, years_before: Floats) -> Floats:
        return OBNR_FUNCTIONS[self._function].reported_share(years_before, self._decay)

    def plausible_shares(self, years_before: Floats) -> list[Floats]:
        """ρ at the two ends of each function's plausible decays."""
        return [
            OBNR_FUNCTIONS[name].reported_share(years_before, decay)
            for name, decays in self._plausible.items()
            if len(decays)
            for decay in (decays.min(), decays.max())
        ]


def _lasting_dispersion(residuals: pd.DataFrame, parameters: int) -> float:
    """A hard or mild winter lasts some months, and so moves an estimate more than monthly residuals suggest."""
    spells = residuals["residual"].rolling(_MONTHS_IN_A_SPELL).sum() / np.sqrt(_MONTHS_IN_A_SPELL)
    lasting = dispersion(spells.to_frame(), parameters * _MONTHS_IN_A_SPELL)
    return float(np.nanmax([1, dispersion(residuals, parameters), lasting]))
