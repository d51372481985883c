"""Tables of mortality in calendar time, as reported and as adjusted."""

from portmort_pipeline.resources.tables.table import Table

_BAND = "hazard:float hazard_low:float hazard_high:float"

MONITORING_TABLES = {
    "hazard": Table(
        "The Nelson-Aalen series: a row a day for each group",
        f"group:text date:date in_force:int deaths:int entrants:int cumulative_hazard:float {_BAND} average_age:float",
    ),
    "delay_summary": Table(
        "Late-reported and altered deaths since the previous extract",
        "earlier_extract:date type_a:int type_c:int ratio:float median_days:float longest_days:int "
        "reversed:int redated:int vanished:int",
    ),
    "delay_ogive": Table("Type C deaths by their minimum delay", "days:int deaths:int cumulative_share:float"),
    "delay_ratio": Table(
        "R(s): the previous extract's hazard over this one's", "years_before:float date:date ratio:float"
    ),
    "delay_daily": Table(
        "Policy counts of the two extracts, day by day",
        "date:date in_force_earlier:int deaths_earlier:int entrants_earlier:int "
        "in_force_later:int deaths_later:int entrants_later:int",
    ),
    "adjusted_hazard": Table(
        "The hazard of all lives divided by ρ", f"method:text date:date reported_share:float {_BAND}"
    ),
    "nowcast": Table(
        "Deaths in the last 30, 90 and 365 days, reported and estimated",
        "method:text days:int reported:int estimated:float low:float high:float headline:bool",
    ),
}
