"""The study: the period whose deaths are all on file, and how exactly they are dated."""

from datetime import date
from typing import TYPE_CHECKING, TypeVar

import pandas as pd
from pydantic import BaseModel

from portmort_pipeline.cautions import FITTED, RECENT, RESERVES, Caution, Figure
from portmort_pipeline.dates import DAYS_IN_YEAR, date_of, day_number
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.study.completeness import Gap, early_gap, late_gap
from portmort_pipeline.study.daily_experience import DailyExperience
from portmort_pipeline.study.heaping import day_name
from portmort_pipeline.study.month_dating import MonthDating, find_month_dating
from portmort_pipeline.thresholds import ASSUMED_UNSETTLED_DAYS, SHORTEST_SOUND_YEARS

if TYPE_CHECKING:
    from portmort_pipeline.models.window import Window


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
        """The days whose deaths are all on file, and have had time to be reported."""
        return self.from_first_deaths(daily).settled().between(stop=day_number(self.late.edge) if self.late else None)

    def window(self, settings: WindowKind) -> WindowKind:
        """The settings, with the study's own dates for any that they leave open."""
        start, end = settings.start, settings.end
        if start is None and self.early and self.early.edge > settings.dates(self.extract_date)[0]:
            start = self.early.edge
        window = settings.model_copy(update={"start": start})
        if end is None and self.late and self.late.edge > window.dates(self.extract_date)[0]:
            end = self.late.edge
        return window.model_copy(update={"end": end})

    def usable_window(self, settings: WindowKind) -> WindowKind:
        """`window`, unless so few months are left that reporting delay would swamp them."""
        if reason := self.why_unusable(settings):
            raise NotApplicable(reason)
        return self.window(settings)

    def why_unusable(self, settings: "Window") -> str | None:
        start, end = self.dates(settings)
        if settings.start or not self.early or start != self.early.edge or (end - start).days >= ASSUMED_UNSETTLED_DAYS:
            return None
        return (
            f"Deaths are on file only from {start}, and at least six months of them are needed. If this is a file of "
            "movements, or of recent deaths only, ask for every policy in force or dead in the last five years."
        )

    def dates(self, settings: "Window") -> tuple[date, date]:
        start, end = self.window(settings).dates(self.extract_date)
        return max(start, self.first_entry), end

    def ends_early(self, settings: "Window") -> bool:
        """Whether the data, and not the settings, stop the study short of the extract."""
        return self.window(settings).end != settings.end

    @property
    def missing_from(self) -> int | None:
        """The day from which deaths fall away, if they do."""
        return day_number(self.late.edge) if self.late else None

    def holds_deaths_from(self, day: int) -> bool:
        return self.early is None or day >= day_number(self.early.furthest_edge)

    def describe(self, settings: "Window") -> str:
        start, end = self.dates(settings)
        return f"The study runs from {start} to {end}: {self._why(settings)}."

    def table(self, settings: "Window") -> pd.DataFrame:
        """A row for each analysis. One that the study cannot support has no dates."""
        whole = (self.first_entry, self.extract_date, "the whole history, as reported")
        rows: dict[str, tuple[date | None, date | None, str]] = {
            "models": (*self.dates(settings), self._why(settings)),
            "nowcast": (self.dates(settings)[0], self.extract_date, self._why(settings, to_extract=True)),
        }
        if unusable := self.why_unusable(settings):
            rows = dict.fromkeys(rows, (None, None, unusable))
        table = pd.DataFrame(
            [(name, *row) for name, row in (rows | {"hazard": whole}).items()],
            columns=["analysis", "start", "end", "reason"],
        )
        return table.astype({"start": "datetime64[s]", "end": "datetime64[s]"})

    def cautions(self, settings: "Window", only_faults: bool = False) -> list[Caution]:
        """For the faults that could be allowed for only in part.

        `only_faults` leaves out a short study, which is not the file's fault.
        """
        (start, end), found = self.dates(settings), []
        if self.early and not self.holds_deaths_from(day_number(start)):
            text = f"Deaths before {self.early.edge} are missing, but 'start' is earlier, so mortality is understated."
            found.append(Caution(text, FITTED | RECENT, advice="Remove 'start', or make it later."))
        if self.late:
            kept_out = end <= self.late.edge
            text = f"Deaths fall away from {self.late.edge}, as if missing or very slow to be reported."
            remedy = "Those not on file still count as in force." if kept_out else "Set 'end' before then."
            affected = RECENT | RESERVES | {Figure.HAZARD, Figure.DELAY}
            found.append(Caution(text, affected if kept_out else affected | FITTED, advice=remedy))
        years = (end - start).days / DAYS_IN_YEAR
        if 0 < years < SHORTEST_SOUND_YEARS and not (only_faults or self.why_unusable(settings)):
            length = f"{years * 12:.0f} months" if years * 12 >= 2 else f"{(end - start).days} days"
            text = f"The study covers only {length}, too few to tell season, trend and delay apart."
            found.append(Caution(text, FITTED | RECENT))
        if self.dating.days:
            days = " or ".join(map(day_name, self.dating.days))
            text = f"{self.dating.share:.0%} of deaths seem to be dated only to the month."
            allowance = f"Those on {days} are spread over it, so nothing shorter than a month can be seen."
            found.append(Caution(text, advice=allowance))  # the check that finds the heap marks the figures
        return found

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
