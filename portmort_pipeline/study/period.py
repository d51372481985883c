"""The study: the period whose deaths are all on file, and how exactly they are dated."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, TypeVar

import pandas as pd
from pydantic import BaseModel

from portmort_pipeline.dates import DAYS_IN_YEAR, date_of, day_number
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.findings import (
    FITTED,
    RECENT,
    RESERVES,
    Figure,
    Finding,
    Level,
    Owner,
    doubt_in_mortality,
    doubt_on,
)
from portmort_pipeline.study.completeness import DailyExperience, Gap, early_gap, late_gap
from portmort_pipeline.study.dating import MonthDating, day_name, find_month_dating
from portmort_pipeline.thresholds import ASSUMED_UNSETTLED_DAYS, SHORTEST_SOUND_YEARS

if TYPE_CHECKING:
    from portmort_pipeline.models.window import Window


PERIOD, UNUSABLE = "study_period", "too_few_months"  # kinds of finding
_YEARLY_LOSS = 0.03  # about the share of a reserve that a year's deaths release
_USUAL_SEASON = 0.15  # the amplitude
WindowKind = TypeVar("WindowKind", bound="Window")


class Study(BaseModel, frozen=True):
    """It comes from the data alone. In its methods, any `start` or `end` in the settings overrules it."""

    first_entry: date
    extract_date: date
    early: Gap | None = None
    late: Gap | None = None
    dating: MonthDating = MonthDating()

    @property
    def complete_from(self) -> date:
        return self.early.edge if self.early else self.first_entry

    def from_first_deaths(self, daily: DailyExperience) -> DailyExperience:
        return daily.between(day_number(self.early.edge) if self.early else None)

    def complete_part(self, daily: DailyExperience) -> DailyExperience:
        """Return the days whose deaths are all on file, and have had time to be reported."""
        return self.from_first_deaths(daily).settled().between(stop=day_number(self.late.edge) if self.late else None)

    def window(self, settings: WindowKind) -> WindowKind:
        """Return the settings, with the study's own dates for any that they leave open."""
        start, end = settings.start, settings.end
        if start is None and self.early and self.early.edge > settings.dates(self.extract_date)[0]:
            start = self.early.edge
        window = settings.model_copy(update={"start": start})
        if end is None and self.late and self.late.edge > window.dates(self.extract_date)[0]:
            end = self.late.edge
        return window.model_copy(update={"end": end})

    def usable_window(self, settings: WindowKind) -> WindowKind:
        """Return `window`, unless so few months are left that reporting delay would swamp them."""
        if reason := self.why_unusable(settings):
            raise NotApplicable(reason)
        return self.window(settings)

    def why_unusable(self, settings: "Window") -> Finding | None:
        start, end = self.dates(settings)
        if settings.start or not self.early or start != self.early.edge or (end - start).days >= ASSUMED_UNSETTLED_DAYS:
            return None
        return Finding(
            UNUSABLE,
            "Deaths are on file only from {start:date}, and at least six months of them are needed.",
            "Deaths are on file only from {start:date}, and at least six months of them are needed.",
            facts={"start": start},
            advice="If this is a file of movements, or of recent deaths only, ask for every policy in force or dead in "
            "the last five years.",
            owner=Owner.ADMINISTRATOR,
        )

    def dates(self, settings: "Window") -> tuple[date, date]:
        start, end = self.window(settings).dates(self.extract_date)
        return max(start, self.first_entry), end

    def ends_early(self, settings: "Window") -> bool:
        """Return whether the data, and not the settings, stop the study short of the extract."""
        return self.window(settings).end != settings.end

    @property
    def missing_from(self) -> int | None:
        """The day from which deaths fall away, if they do."""
        return day_number(self.late.edge) if self.late else None

    def holds_deaths_from(self, day: int) -> bool:
        return self.early is None or day >= day_number(self.early.furthest_edge)

    def describe(self, settings: "Window") -> Finding:
        if unusable := self.why_unusable(settings):
            return replace(unusable, level=Level.ROUTINE)
        start, end = self.dates(settings)
        words, facts = (
            f"The study runs from {{start:date}} to {{end:date}}: {self._why(settings)}.",
            {"start": start, "end": end},
        )
        return Finding(PERIOD, words, words, facts=facts, level=Level.ROUTINE)

    def table(self, settings: "Window") -> pd.DataFrame:
        """Return a row for each analysis. One that the study cannot support has no dates."""
        whole = (self.first_entry, self.extract_date, "the whole history, as reported")
        rows: dict[str, tuple[date | None, date | None, str]] = {
            "models": (*self.dates(settings), self._why(settings)),
            "nowcast": (self.dates(settings)[0], self.extract_date, self._why(settings, to_extract=True)),
        }
        if unusable := self.why_unusable(settings):
            rows = dict.fromkeys(rows, (None, None, str(unusable)))
        table = pd.DataFrame(
            [(name, *row) for name, row in (rows | {"hazard": whole}).items()],
            columns=["analysis", "start", "end", "reason"],
        )
        return table.astype({"start": "datetime64[s]", "end": "datetime64[s]"})

    def faults(self, settings: "Window") -> Iterator[Finding]:
        """Yield the faults in the deaths that could be allowed for only in part."""
        start, end = self.dates(settings)
        if self.early and not self.holds_deaths_from(day_number(start)):
            yield Finding(
                "start_before_the_deaths",
                "Deaths before {edge:date} are missing, but 'start' is earlier, so mortality is understated.",
                "The study includes time before {edge:date}, whose deaths are missing, so mortality is understated.",
                facts={"edge": self.early.edge},
                advice="Remove 'start', or make it later.",
                owner=Owner.ACTUARY,
                doubt=doubt_in_mortality((self.early.edge - start) / (end - start), FITTED | RECENT),
            )
        if self.late:
            kept_out, years = end <= self.late.edge, (self.extract_date - self.late.edge).days / DAYS_IN_YEAR
            doubt = doubt_on(RESERVES, _YEARLY_LOSS * years) if kept_out else doubt_on(FITTED)
            yield Finding(
                "deaths_fall_away",
                "Deaths fall away from {edge:date}, as if missing or very slow to be reported.",
                "Deaths fall away from {edge:date}, as if missing or very slow to be reported.",
                facts={"edge": self.late.edge},
                advice="Those not on file still count as in force." if kept_out else "Set 'end' before then.",
                owner=Owner.ADMINISTRATOR if kept_out else Owner.ACTUARY,
                doubt=doubt | doubt_on(RECENT | {Figure.HAZARD, Figure.DELAY}),
            )
        if self.dating.days:  # the check that finds the heap marks the figures
            yield Finding(
                "deaths_dated_to_the_month",
                "{share:.0%} of deaths seem to be dated only to the month.",
                facts={"share": self.dating.share, "days": " or ".join(map(day_name, self.dating.days))},
                advice="Those on {days} are spread over it, so nothing shorter than a month can be seen.",
            )

    def shortness(self, settings: "Window") -> Iterator[Finding]:
        """The headline basis has a prior for the season, the trend and the delay, so its range allows for this."""
        start, end = self.dates(settings)
        if 0 < (years := (end - start).days / DAYS_IN_YEAR) < SHORTEST_SOUND_YEARS and not self.why_unusable(settings):
            length = "{months:.0f} months" if years * 12 >= 2 else "{days} days"
            # Its level could be that of one season, and could lack a month's deaths.
            level = doubt_in_mortality(_USUAL_SEASON + 1 / (12 * years), FITTED - {Figure.CREDIBILITY})
            yield Finding(
                "short_study",
                f"The study covers only {length}, too few to tell season, trend and delay apart.",
                f"The records cover only {length}, too few to tell the seasons from a trend or from late reporting.",
                facts={"months": years * 12, "days": (end - start).days},
                doubt=level | doubt_on(RECENT | {Figure.IMPROVEMENTS}),
            )

    def _why(self, settings: "Window", to_extract: bool = False) -> str:
        start, window = self.dates(settings)[0], self.window(settings)
        if start == self.first_entry:
            opens = "it starts with the first policy"
        elif settings.start:
            opens = "it starts as the settings ask"
        elif window.start:
            opens = "earlier deaths are missing from the file"
        else:
            opens = "it starts five calendar years back"
        if to_extract or self.dates(settings)[1] == self.extract_date:
            return f"{opens}, and it ends at the extract date"
        return f"{opens}, and it ends {'as the settings ask' if settings.end else 'where deaths fall away'}"


def find_study(lives: Lives) -> Study:
    daily = DailyExperience.of(lives)
    early = early_gap(daily)
    complete = daily.between(day_number(early.edge) if early else None)
    return Study(
        first_entry=date_of(daily.days[0]),
        extract_date=lives.extract_date,
        early=early,
        late=late_gap(complete.settled()),
        dating=find_month_dating(daily),
    )
