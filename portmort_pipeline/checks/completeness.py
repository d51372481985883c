"""Checks that no period lacks its deaths or its winters (Delays Appendix A, Figures 14 and 15)."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr, pdtr, pdtrc

from portmort_pipeline.checks.check import Evidence, Examination, about, check
from portmort_pipeline.dates import Floats, Ints, date_of, decimal_years
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.findings import EVERY_FIGURE, PAPERS_VALUES, RECENT, Doubt, Figure, Owner, doubt_on
from portmort_pipeline.nowcasting.normal_deaths import find_shocks
from portmort_pipeline.statistics.inference import surprise
from portmort_pipeline.statistics.poisson import Weeks, deviance_residuals, dispersion
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.study.completeness import HEAVIEST, LIGHTEST, DailyExperience, Gap
from portmort_pipeline.study.dating import find_spikes
from portmort_pipeline.study.period import Study, find_study
from portmort_pipeline.thresholds import RARE

_LEAST_DEATHS, _LEAST_DAYS = 20, 365

_IN_TIME = RECENT | PAPERS_VALUES | {Figure.HAZARD, Figure.MODELS, Figure.IMPROVEMENTS}
_WEEKS_EXAMINED = (52, 65, 78, 104)
_FLAT = 0.4  # of the usual amplitude: a mild winter keeps more
_LEAST_USUAL_AMPLITUDE = 0.05  # as in the subtropics
_WINTER_TO_WINTER = 0.22  # the standard deviation of a spell's amplitude over the usual one: winters are mild or hard
_ODDS_ON_A_FLAT_SPELL = 10  # sound data reach this less than once in a hundred
_REMEDY = "Dates of death may be wrong or invented. Ask how they were recorded, and consider a later 'start'."


def studied(lives: pd.DataFrame, extract_date: date | None, study: dict[str, Any] | None) -> tuple[Lives, Study]:
    """The pipeline gives the study that it has stored. The extract date is by default the last exit."""
    if lives.empty:
        raise NotApplicable("no life was observed")
    if study:
        given = Study.model_validate(study)
        return Lives(lives, given.extract_date), given
    whole = Lives(lives, extract_date or lives["exit_date"].max().date())
    return whole, find_study(whole)


# The study allows for missing deaths, and itself marks the figures that it cannot mend.
@check(
    "ExpectNoMissingEarlyDeaths",
    asset="nelson_aalen_series",
    fails_when="Mortality before some month is under 70% of that after it. The study starts after the gap.",
    observes="the share of the expected deaths that the early period has",
    meaning="Early deaths are missing, so mortality looks too low before the study starts.",
    owner=Owner.NOBODY,
)
def missing_early_deaths(
    lives: pd.DataFrame, extract_date: date | None = None, study: dict[str, Any] | None = None
) -> Examination:
    """Mortality does not step up after an early period."""
    whole, found = studied(lives, extract_date, study)
    if (gap := found.early) is None:
        return _no_gap(DailyExperience.of(whole))
    finding = f"The data are usable from {gap.edge}: before then there are {gap.deaths:,.0f} deaths"
    remedy = "Those who died earlier may have been purged. The study leaves that time out, unless 'start' is set."
    return _gap(gap, finding, remedy, doubt_on([Figure.HAZARD]))


@check(
    "ExpectNoMissingLateDeaths",
    asset="nelson_aalen_series",
    fails_when="It falls to under 70%, over six months before the extract. The study ends before the fall.",
    observes="the share of the expected deaths that the late period has",
    meaning="Deaths fall away long before the extract date.",
)
def missing_late_deaths(
    lives: pd.DataFrame, extract_date: date | None = None, study: dict[str, Any] | None = None
) -> Examination:
    """Mortality does not fall away long before the extract date."""
    whole, found = studied(lives, extract_date, study)
    settled = found.from_first_deaths(DailyExperience.of(whole)).settled()
    if (gap := found.late) is None:
        return _no_gap(settled)
    remedy = (
        "That is too long ago for the usual delay. Check the extract date, and ask why. The study stops before the "
        "fall, unless 'end' is set."
    )
    return _gap(gap, f"From {gap.edge} to {date_of(settled.days[-1])} there are {gap.deaths:,.0f} deaths", remedy, {})


def _gap(gap: Gap, finding: str, remedy: str, doubt: Doubt) -> Examination:
    evidence = Evidence([gap.surprise], RARE, [f"{finding}, where {about(gap.expected)}"], remedy, doubt=doubt)
    return gap.deaths / max(gap.expected, 1), [evidence]


def _no_gap(daily: DailyExperience) -> Examination:
    if daily.deaths.sum() < _LEAST_DEATHS or len(daily.days) < _LEAST_DAYS:
        raise NotApplicable("there are too few deaths or months to compare")
    return 1, []


@check(
    "ExpectPlausibleMortality",
    asset="nelson_aalen_series",
    fails_when="Deaths are under 30%, or over 200%, of those of typical pensioners.",
    observes="the deaths over those of typical pensioners of the same ages",
    meaning="Mortality is far from that of other pensioners, so deaths or survivors may be missing.",
)
def implausible_mortality(
    lives: pd.DataFrame, extract_date: date | None = None, study: dict[str, Any] | None = None
) -> Examination:
    """Mortality is of the order of that of other pensioners.

    Too many deaths can show at once. Too few can show only once they have had time to be reported.
    """
    whole, found = studied(lives, extract_date, study)
    daily = found.from_first_deaths(DailyExperience.of(whole))
    if not daily.has_ages or not daily.standard.sum():
        raise NotApplicable("there are no dates of birth" if not daily.has_ages else "no life was observed")
    (deaths, usual), (known, due) = (
        (each.deaths.sum(), each.standard.sum()) for each in (daily, found.complete_part(daily))
    )
    scores = surprise([pdtrc(deaths - 1, HEAVIEST * usual) if deaths else 1, pdtr(known, LIGHTEST * due)], 2)
    if scores.max() <= RARE and due < _LEAST_DEATHS:
        raise NotApplicable("too few deaths are to be expected")
    findings = [
        f"There are {actual:,.0f} deaths, where among typical pensioners of these ages {about(typical)}"
        for actual, typical in ((deaths, usual), (known, due))
    ]
    remedy = "Unless these lives are very unusual, the file lacks survivors or deaths. Check 'statuses' too."
    observed = deaths / usual if scores[0] > RARE or not due else known / due
    return observed, [
        Evidence(
            scores.tolist(), RARE, findings, remedy, f"{findings[1]}.", doubt=doubt_on(EVERY_FIGURE - {Figure.DELAY})
        )
    ]


@dataclass(frozen=True)
class _Season:
    """The weeks outside any shock, and the normal pattern over the whole history."""

    opens: Ints
    deaths: Floats
    fitted: Floats
    wave: Floats  # the cosine, from -1 to 1
    fitted_amplitude: float
    dispersion: float

    @classmethod
    def of(cls, daily: DailyExperience) -> "_Season":
        expected = daily.standard * daily.deaths.sum() / daily.standard.sum()
        weeks = Weeks.pooled(decimal_years(daily.days), daily.deaths, expected)
        with single_threaded_blas():
            pattern = find_shocks(weeks, np.ones(len(weeks.years), dtype=bool))[0]
        ordinary, (amplitude, peak) = pattern.ordinary, pattern.season
        years, deaths = weeks.years[ordinary], weeks.deaths[ordinary]
        fitted = weeks.expected[ordinary] * pattern.level(years)
        # Less what chance alone might add, so that sound data lose no power.
        excess = dispersion(deviance_residuals(deaths, fitted), len(pattern.coefficients)) - 0.2
        wave = np.cos(2 * np.pi * (years - peak))
        return cls(daily.days[weeks.opens[ordinary]], deaths, fitted, wave, amplitude, max(1, excess))

    def score_and_information(self, part: slice) -> tuple[float, float]:
        """Return the score and the information for the amplitude in these weeks, with their level left free."""
        fitted = self.fitted[part]
        centred = self.wave[part] - fitted @ self.wave[part] / fitted.sum()
        return float((self.deaths[part] - fitted) @ centred), max(float(fitted @ centred**2), 1e-9)

    def amplitude(self, score: float, information: float) -> float:
        """Take one Newton step from the fitted amplitude, which also undoes the shrinkage from its prior."""
        return self.fitted_amplitude + score / information


@check(
    "ExpectSeasonsThroughout",
    asset="nelson_aalen_series",
    fails_when="A year or two has under 40% of the usual seasonal swing, or the whole has none.",
    observes="the amplitude of the season",
    meaning="The seasons do not show throughout, so dates of death may be wrong.",
)
def missing_seasonality(
    lives: pd.DataFrame, extract_date: date | None = None, study: dict[str, Any] | None = None
) -> Examination:
    """Winters are heavier than summers throughout.

    A spike's deaths were taken from the months around it, so periods near one are passed over.
    """
    whole, found = studied(lives, extract_date, study)
    daily = DailyExperience.of(whole)
    days = find_spikes(daily.days, daily.deaths, daily.in_force)
    is_spike = (days["surprise"] > RARE).to_numpy()
    spikes, daily = daily.days[is_spike], replace(daily, deaths=np.where(is_spike, days["expected"], daily.deaths))
    daily = found.complete_part(DailyExperience.of(found.dating.spread_lives(whole)) if found.dating.days else daily)
    if len(daily.days) < 2 * 365 or daily.deaths.sum() < 200:
        raise NotApplicable("there are too few deaths or years to show a season")
    season = _Season.of(daily)
    return season.amplitude(*season.score_and_information(slice(None))), [
        _throughout(season),
        _in_a_spell(season, spikes),
    ]


def _throughout(season: _Season) -> Evidence:
    score, information = season.score_and_information(slice(None))
    amplitude = season.amplitude(score, information)
    z = (_LEAST_USUAL_AMPLITUDE - amplitude) * np.sqrt(information / season.dispersion)
    flatness = surprise([ndtr(-z) if amplitude < _FLAT * _LEAST_USUAL_AMPLITUDE else 1])
    swing = f"Mortality swings by {amplitude:.0%} with the seasons"
    finding = f"{swing}, where 10% to 20% is usual outside the tropics"
    return Evidence(flatness.tolist(), RARE, [finding], _REMEDY, f"{swing}.", doubt=doubt_on(_IN_TIME))


def _in_a_spell(season: _Season, spikes: Ints) -> Evidence:
    """Weigh a spell with no season against one with mild winters, by the likelihood ratio over all spells."""
    spells, count = [(-np.inf, "")], len(season.deaths)
    whole_score, information = season.score_and_information(slice(None))
    for length in [length for length in _WEEKS_EXAMINED if 2 * length <= count]:
        for first in range(0, count - length + 1, 4):
            part = slice(first, first + length)
            opens, closes = season.opens[first], season.opens[part][-1] + 6
            score, inside = season.score_and_information(part)
            outside = max(information - inside, 1e-9)
            own, usual = season.amplitude(score, inside), season.amplitude(whole_score - score, outside)
            variance_if_flat = season.dispersion / inside
            variance_if_mild = variance_if_flat + season.dispersion / outside + (_WINTER_TO_WINTER * usual) ** 2
            gain = (
                (usual - own) ** 2 / variance_if_mild
                - own**2 / variance_if_flat
                + np.log(variance_if_mild / variance_if_flat)
            ) / 2
            suspect = own < _FLAT * usual and not ((opens - 365 < spikes) & (spikes < closes + 365)).any()
            told = f"the seasonal swing is {max(own, 0):.0%}, against {usual:.0%} at other times"
            spells.append((gain if suspect else -np.inf, f"From {date_of(opens)} to {date_of(closes)} {told}"))
    odds = np.exp(min(logsumexp([gain for gain, _ in spells]), 100)) / len(spells)
    return Evidence(
        [odds], _ODDS_ON_A_FLAT_SPELL, [max(spells)[1]], _REMEDY, "No year or two lacks it.", doubt=doubt_on(_IN_TIME)
    )
