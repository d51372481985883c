"""Tables of mortality in calendar time, as reported, and of the delay in reporting."""

from portmort_pipeline.tables.table import Table

BAND = "hazard:float hazard_low:float hazard_high:float"
_LATE_REPORTS = "earlier_extract:date later_extract:date days_from:int days_to:int known:int late:int"

MONITORING_TABLES = {
    "hazard": Table(
        "The Nelson-Aalen series: a row a day for each group",
        f"group:text date:date in_force:int deaths:int entrants:int cumulative_hazard:float {BAND} average_age:float",
        never_null=("date", "in_force", "deaths", "entrants"),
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
    "late_reports": Table(
        "For each recent pair of extracts, the deaths known to the first and those reported by the second",
        f"{_LATE_REPORTS} late_pension:float",
    ),
    "group_late_reports": Table(
        "The same for each size of pension and level of a factor", f"{_LATE_REPORTS} by:text level:text"
    ),
    "backlogs": Table(
        "Each batch of old deaths that was reported out of the usual course, and the pension overpaid on it",
        "earlier_extract:date later_extract:date deaths:float mean_delay_days:float pension:float overpaid:float",
    ),
    "group_delays": Table(
        "The median delay of each size of pension, or each level of a factor, where they differ",
        "by:text level:text median_days:float low:float high:float",
    ),
    "pension_increases": Table(
        "For each recent pair of extracts, the mean rise in the pensions of the living and of the dead",
        "earlier_extract:date later_extract:date policies:int living:float dead:float rise_date:date",
    ),
    "reporting_delay": Table(
        "The share of deaths reported after each number of days, as learned",
        "days:int reported_share:float low:float high:float",
    ),
    "shocks": Table("Spells in which deaths stood far above trend and season", "start:date end:date multiplier:float"),
    "extract_changes": Table(
        "What differs from the previous extract about the past",
        "earlier_extract:date policies:int policies_gone:int date_of_birth_changed:int gender_changed:int "
        "amount_changed:int deaths:int type_c:int reversed:int redated:int vanished:int new_deaths:int "
        "expected_new_deaths:float in_force_date:date in_force_earlier:int in_force_later:int",
    ),
    "delay_daily": Table(
        "Policy counts of the two extracts, day by day",
        "date:date in_force_earlier:int deaths_earlier:int entrants_earlier:int "
        "in_force_later:int deaths_later:int entrants_later:int",
    ),
}
