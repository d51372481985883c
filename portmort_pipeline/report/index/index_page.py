"""A row for each portfolio, with those that need attention first."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from portmort_pipeline.report.headline import in_reading_order
from portmort_pipeline.report.index.entries import Entry, entries
from portmort_pipeline.report.rendering import render
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import portfolios_waiting
from portmort_pipeline.store.keys import ExtractKey, keys_in
from portmort_pipeline.store.overdue import was_overdue

_COLUMNS = {
    "standing": "Deaths against normal",
    "by_lives": "A/E by lives",
    "by_amounts": "A/E by amounts",
    "unreported": "Unreported deaths",
    "reserve": "Reserve",
}
_NOT_RUN = "A file has failed, or waits to be run"
_TREND_WIDTH, _TREND_HEIGHT = 90, 20


@dataclass(frozen=True)
class Portfolio:
    name: str
    extracts: list[Entry]  # the latest first
    alarms: list[str]
    answers: list[tuple[str, str]]  # of the latest, each after its question

    @property
    def warnings(self) -> list[str]:
        return self.extracts[0].warnings if self.extracts else []

    def trend(self, name: str) -> str:
        """The points of a small line through one figure's values. It is scaled to their ranges, so noise looks flat."""
        known = [each for each in self.extracts if name in each.figures]
        if len(known) < 2:
            return ""
        figures, days = (
            [each.figures[name] for each in known],
            np.array([each.extract_date.toordinal() for each in known]),
        )
        values, latest = np.array([each.value for each in figures]), figures[0]
        span = max(np.ptp(values), (latest.high or 0) - (latest.low or 0), 1e-12)
        x = _TREND_WIDTH * (days - days.min()) / np.ptp(days)
        y = _TREND_HEIGHT * (0.5 - (values - (values.max() + values.min()) / 2) / span)
        return " ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x, y, strict=True))


def index_page(home: Home) -> str:
    overdue, waiting, published = was_overdue(home), portfolios_waiting(home), keys_in(home.results)
    waiting |= {key.portfolio for key in set(keys_in(home.archive)) - set(published)}
    portfolios = []
    for name, group in groupby(published, lambda key: key.portfolio):
        extracts = entries(home, keys := list(group)[::-1])
        alarms = extracts[0].alarms + ["No new file: the next extract is overdue"] * (str(keys[0]) in overdue)
        alarms += [_NOT_RUN] * (name in waiting)
        portfolios.append(Portfolio(name, extracts, alarms, _answers(home, keys[0]) if extracts[0].stamp else []))
    portfolios += [Portfolio(name, [], [_NOT_RUN], []) for name in sorted(waiting - {each.name for each in portfolios})]
    portfolios.sort(key=lambda each: (-len(each.alarms), not each.warnings))
    return render("index.html", portfolios=portfolios, columns=_COLUMNS)


def _answers(home: Home, key: ExtractKey) -> list[tuple[str, str]]:
    try:
        answers = in_reading_order(Results.in_folder(key, home.results / str(key))["headline"])
    except (OSError, ValueError):
        return []
    return list(zip(answers["question"], answers["answer"], strict=True))
