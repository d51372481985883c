"""The latest months: where mortality stands, the deaths not yet reported, and any shock."""

import pandas as pd

from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.checks.death_dates import new_year_spike, single_day_spike
from portmort_pipeline.delays.delay import SINGLE_EXTRACT
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.nowcasting.excess import describe_shock, recent_shocks
from portmort_pipeline.report.answers.answer import Answer, against_chance
from portmort_pipeline.report.results import Results
from portmort_pipeline.tables import INFO

_SPIKES = {new_year_spike.name, single_day_spike.name}
_LEAST_SHARE_ON_FILE = 0.25  # below it, the estimate is mostly the normal deaths themselves
_FEW_DEATHS = 10  # in whole numbers, 3.4 over 4.7 would read "3 against 5: 72%"


def standing(results: Results) -> Answer:
    if results["standing"].empty:
        return Answer.unknown(results, Figure.EXCESS)
    row = results["standing"].iloc[0]
    form = ",.1f" if row["normal"] < _FEW_DEATHS and pd.notna(row["ratio"]) else ",.0f"
    died = f"About {row['estimated']:{form}} died in the last {row['weeks']} weeks ({row['reported']:,} on file)"
    if pd.isna(row["ratio"]):
        return Answer(f"{died}: too few are expected to say more.", (Figure.EXCESS,))
    words = (
        f"{died}, against a normal {row['normal']:{form}} for these ages and this season: {row['ratio']:.0%} of normal "
        f"({row['low']:.0%} to {row['high']:.0%}). {against_chance(row['ratio'], row['beyond_chance'])}"
    )
    if not row["beyond_chance"] and row["reported"] < _LEAST_SHARE_ON_FILE * row["estimated"]:
        words += " But so few are on file yet that a real change could be hidden."
    if row["beyond_chance"] and row["ratio"] < 1:
        words += " Either mortality has fallen, or deaths are being reported more slowly."
    return Answer(words, (Figure.EXCESS,), WARNING if row["beyond_chance"] else INFO)


def unreported(results: Results) -> Answer:
    if results["unreported"].empty:
        return Answer.unknown(results, Figure.NOWCAST)
    row, money = results["unreported"].iloc[0], results.money
    words = f"About {row['deaths']:,.0f} ({row['deaths_low']:,.0f} to {row['deaths_high']:,.0f})"
    words += " among the last year's." if row["days"] == 365 else "."
    if row["pension"] > 0:
        words += (
            f" Their pensions of about {money.rounded(row['pension'])} a year are still in payment, and about "
            f"{money.rounded(row['overpaid'])} has been overpaid so far."
        )
    if pd.notna(row.get("hidden_deaths")):
        words += f" About {row['hidden_deaths']:,.0f} of these deaths will come to light only when traced."
    if (
        row["method"] == SINGLE_EXTRACT
        and results.rows("reliability", source="obnr_adjusted_hazards", figure=Figure.NOWCAST.value).empty
    ):
        words += " This rests on one extract, which cannot tell a recent change in mortality from one in reporting."
    return Answer(words, (Figure.NOWCAST, Figure.UNREPORTED_PENSION))


def shock(results: Results) -> Answer:
    if results["excess"].empty:
        return Answer.unknown(results, Figure.EXCESS)
    if len(recent := recent_shocks(results["excess_peaks"], results.extract_date)):
        return Answer(f"Yes. {describe_shock(recent.iloc[-1], results.style)}.", (Figure.EXCESS,), WARNING)
    words = "None shows in the last three months."
    spiked = set(results.rows("reliability", figure=Figure.EXCESS.value)["source"]) & _SPIKES
    if spiked and len(results["excess_peaks"]):
        return Answer(
            f"{words} Earlier shocks cannot be told from the deaths that heap on single days.", (Figure.EXCESS,)
        )
    for peak in results["excess_peaks"].tail(1).to_dict("records"):
        words += (
            f" The latest spell of high mortality peaked in {peak['peak']:%B %Y}, and over its worst four weeks "
            f"averaged {peak['against_normal']:.0%} of normal."
        )
    return Answer(words, (Figure.EXCESS,))
