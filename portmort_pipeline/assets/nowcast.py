"""Mortality in calendar time, allowing for the deaths not yet reported."""

from portmort_pipeline.assets.models import obnr_fits, stored_delay
from portmort_pipeline.assets.monitoring import delay_analysis, nelson_aalen_series
from portmort_pipeline.assets.shared import stored_lives
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.monitoring.single_extract import adjust_for_delay
from portmort_pipeline.resources.workbench import Workbench


@step("monitoring", [nelson_aalen_series, delay_analysis, obnr_fits], ["adjusted_hazard", "nowcast"])
def obnr_adjusted_hazards(bench: Workbench) -> Outcome:
    """The hazard divided by the share of deaths reported so far, and the deaths still unreported."""
    delay = stored_delay(bench)
    nowcast = adjust_for_delay(stored_lives(bench), bench.table("nelson_aalen_series", "hazard"), bench.settings, delay)
    unreported = (nowcast.deaths["estimated"] - nowcast.deaths["reported"]).set_axis(nowcast.deaths["days"])
    return Outcome(
        tables={"adjusted_hazard": nowcast.adjusted_hazard, "nowcast": nowcast.deaths},
        figures={f"unreported_{days}_days": round(float(deaths), 1) for days, deaths in unreported.items()},
        notes=[nowcast.finding],
        warnings=nowcast.cautions,
    )
