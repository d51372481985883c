"""Tables of deaths not yet reported, and of how earlier estimates of them turned out."""

from portmort_pipeline.tables.monitoring import BAND
from portmort_pipeline.tables.table import Table

_DEATHS = "reported:int estimated:float low:float high:float"

NOWCAST_TABLES = {
    "nowcast": Table(
        "Deaths in the last 30, 90 and 365 days, reported and estimated",
        f"method:text days:int {_DEATHS} headline:bool",
    ),
    "obnr_nowcasts": Table("The same by each OBNR function alone", f"method:text decay:float days:int {_DEATHS}"),
    "adjusted_hazard": Table(
        "The hazard of all lives, allowing for deaths not yet reported",
        f"method:text date:date reported_share:float {BAND}",
    ),
    "unreported": Table(
        "The unreported deaths of the last so many days, their yearly pension, and what has been overpaid",
        "method:text days:int deaths:float deaths_low:float deaths_high:float pension:float pension_low:float "
        "pension_high:float overpaid:float hidden_deaths:float hidden_low:float hidden_high:float hidden_pension:float",
    ),
    "standing": Table(
        "The deaths of the latest weeks over the normal ones, with a range that allows for chance",
        "weeks:int start:date end:date reported:int estimated:float normal:float ratio:float low:float high:float "
        "beyond_chance:bool",
    ),
    "notifications": Table(
        "The deaths to expect to be notified in each coming week",
        "week_start:date expected:float low:float high:float already_dead:float",
    ),
    "reporting_speed": Table(
        "The mean delay lately and three months ago, and the probability of a slowdown too recent to be measured",
        "probability_slowed:float mean_days:float std_error:float former_mean_days:float former_std_error:float",
    ),
    "weekly_deaths": Table(
        "Deaths by week of occurrence, with those not yet reported",
        f"week_start:date week_end:date {_DEATHS} cumulative_variance:float method:text",
        published=False,
    ),
    "excess": Table(
        "Deaths by week of occurrence, against a baseline of age, trend and season",
        f"method:text week_start:date week_end:date {_DEATHS} baseline:float excess:float cumulative_excess:float "
        "cumulative_low:float cumulative_high:float in_shock:bool",
    ),
    "excess_peaks": Table(
        "Each shock, beside the portfolio's worst winter before it",
        "start:date end:date peak:date excess:float against_normal:float worst_winter:date against_worst_winter:float "
        "against_normal_low:float against_normal_high:float",
    ),
    "backtest": Table(
        "Each earlier nowcast, scored against the deaths reported since",
        f"nowcast_date:date method:text days:int {_DEATHS} revealed:float predicted:float predicted_low:float "
        "predicted_high:float observed:int error:float covered:bool interval_score:float",
    ),
    "backtest_summary": Table(
        "The record of each method",
        "method:text days:int nowcasts:int mean_absolute_error:float bias:float coverage:float interval_score:float",
    ),
    "backtest_ratio": Table(
        "Each ρ of the previous extract, beside the R(s) that this one shows",
        "method:text years_before:float reported_share:float implied_ratio:float ratio:float",
    ),
}
