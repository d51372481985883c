"""The checks, and where every row of the file went."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.extracts.audit import CARRIED, SPELLS
from portmort_pipeline.extracts.validation import EXACT_COPY
from portmort_pipeline.findings import Level, Owner
from portmort_pipeline.models.hazard_series import ALL_LIVES
from portmort_pipeline.report.answers import is_about_the_data, tally
from portmort_pipeline.report.blocks import COUNT, DATE, PERCENT, TEXT, Block, Chart, Listing, Part, Series, section
from portmort_pipeline.report.results import Results

_ANALYSES = {
    "models": "Models and basis",
    "nowcast": "Unreported and excess deaths",
    "hazard": "Hazard series",
    "actual_expected": "Actual against expected",
    "left_out_of_basis": "Left out of the basis's level",
}


@section("Data quality", part=Part.DATA)
def data_quality(results: Results) -> Iterator[Block]:
    found = results.ranked(Level.BLOCKED, Level.ALARM, Level.WARNING, Level.ACTION, Level.NOTE)
    found = found.assign(owner=found["owner"].replace(Owner.NOBODY.value, ""))
    columns = {name: (name.capitalize(), TEXT) for name in ("level", "kind", "finding", "advice")} | {
        "owner": ("For", TEXT)
    }
    yield Listing("Findings, by rank", found, columns, (~found["level"].isin([Level.ACTION, Level.NOTE])).tolist())
    checks = results["checks"].sort_values(["tested", "passed"], ascending=[False, True], kind="stable")
    verdicts = np.where(checks["passed"], "passed", np.where(checks["severity"] == WARNING, "failed", "blocked"))
    checks = checks.assign(verdict=np.where(checks["tested"], verdicts, "untested"))
    columns = {"check": ("Check", TEXT), "verdict": ("Verdict", TEXT), "message": ("Finding", TEXT)}
    of_the_data = is_about_the_data(checks)
    for name, own in (("data checks", checks[of_the_data]), ("checks on the findings", checks[~of_the_data])):
        if len(own):
            yield f"Of the {len(own)} {name}, {tally(own)}."
            yield Listing(f"The {name}", own, columns, (own["tested"] & ~own["passed"]).tolist(), folded=True)
    columns = {"analysis": ("Analysis", TEXT), "start": ("From", DATE), "end": ("To", DATE), "reason": ("Why", TEXT)}
    study = results["study"]
    yield Listing("Study period", study.assign(analysis=study["analysis"].replace(_ANALYSES)), columns)

    stages = results["reconciliation"]
    stages = stages.assign(stage=stages["stage"].mask(stages["reason"] == EXACT_COPY, "exact copies of earlier rows"))
    columns = {"stage": ("Stage", TEXT), "records": ("Records", COUNT), "deaths": ("Deaths", COUNT)}
    if stages["pension"].notna().any():
        columns["pension"] = (results.money.heading("Yearly pension"), COUNT)
        stages = stages.assign(stage=stages["stage"].replace(SPELLS, f"{SPELLS}, and the pension in force"))
    signs = np.select([stages["category"] == CARRIED, stages["kind"] != "total"], ["+ ", "− "], "")
    yield Listing("Reconciliation", _carried_as_positive(stages).assign(stage=signs + stages["stage"]), columns)
    yield from results.notes("validated_policies")
    columns = {"key": ("Key", TEXT), "merges": ("Merges", COUNT), "placeholders": ("Placeholders passed over", COUNT)}
    yield Listing(
        "Policies matched to a life. One that follows a gap stays a record of its own", results["merges"], columns
    )
    daily = results.rows("hazard", group=ALL_LIVES)
    if daily["deaths"].sum():
        by_day = daily["deaths"].groupby(daily["date"].dt.day).mean()
        yield Chart(
            "Deaths by day of the month", "Average deaths", [Series("Deaths", by_day.index, by_day, "bars")], "Day"
        )
        recent = daily[daily["deaths"].cumsum() > 0].tail(4000)
        yield Chart("Deaths by date", "Deaths", [Series("Deaths", recent["date"], recent["deaths"], "points")])
    yield Listing(
        "How the file was read", results["reading"], {"topic": ("", TEXT), "decision": ("", TEXT)}, folded=True
    )
    columns = {
        "column": ("Column", TEXT),
        "value": ("Value", TEXT),
        "records": ("Records", COUNT),
        "share": ("Share", PERCENT),
    }
    yield Listing("Commonest values", results["frequent_values"].groupby("column").head(3), columns, folded=True)


def _carried_as_positive(stages: pd.DataFrame) -> pd.DataFrame:
    carried, counts = stages["category"] == CARRIED, ("records", "deaths", "pension")
    return stages.assign(**{name: stages[name].mask(carried, stages[name].abs()) for name in counts})
