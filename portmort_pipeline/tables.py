"""The one definition of each stored table."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import pyarrow as pa

from portmort_pipeline.extracts.layout import IDENTITY_CODES

ARROW_TYPES = {"text": pa.string(), "int": pa.int64(), "float": pa.float64(), "date": pa.date32(), "bool": pa.bool_()}


@dataclass(frozen=True)
class Table:
    description: str
    declaration: str  # "name:type name:type ..."
    optional: tuple[str, ...] = ()  # null throughout when the extract lacks them
    has_factors: bool = False  # a further text column for each factor
    after_factors: tuple[str, ...] = ()  # added since a release, whose columns keep their places
    published: bool = True
    adds_up: bool = False  # the rows of every asset that stores it are published, and not just the last one's
    never_null: tuple[str, ...] = ()  # a check cannot be made on a table with a gap in these
    notes: str = ""  # on the columns whose names do not explain them

    @property
    def is_personal(self) -> bool:
        """The average age of one life gives away a date of birth."""
        return bool(self.columns.keys() & {"policy_id", "date_of_birth", "digest", "average_age", "life_id"})

    @cached_property
    def columns(self) -> dict[str, str]:
        return dict(column.split(":") for column in self.declaration.split())

    def to_arrow(self, frame: pd.DataFrame) -> pa.Table:
        given = dict(frame.items())
        further = [str(name) for name in given if name not in self.columns]
        missing = [name for name in self.columns if name not in given and name not in self.optional]
        if (further and not self.has_factors) or (missing and len(frame)):
            raise TypeError(f"A table does not match its definition: {further} undeclared, {missing} missing")
        arrays = {}
        for name, kind in (self.columns | dict.fromkeys(further, "text")).items():
            cells = pa.array(given[name], from_pandas=True) if name in given else pa.nulls(len(frame))
            cells = pa.nulls(len(frame), ARROW_TYPES[kind]) if cells.null_count == len(frame) else cells
            arrays[name] = cells if cells.type == ARROW_TYPES[kind] else cells.cast(ARROW_TYPES[kind])
        return pa.table(dict(sorted(arrays.items(), key=lambda each: each[0] in self.after_factors)))

    def empty(self) -> pd.DataFrame:
        return self.to_frame(self.to_arrow(pd.DataFrame()))

    def to_frame(self, stored: pa.Table) -> pd.DataFrame:
        absent = [
            name for name in self.optional if name in stored.column_names and stored[name].null_count == len(stored)
        ]
        columns = {
            name: cells.cast(pa.timestamp("s")) if self.columns.get(name) == "date" else cells
            for name, cells in zip(stored.column_names, stored.columns, strict=True)
            if name not in absent
        }
        frame: pd.DataFrame = pa.table(columns).to_pandas(use_threads=False)
        return frame


_PERSON = "date_of_birth:date gender:text amount:float"
_IDS = "row:int policy_id:text client_id:text " + " ".join(f"{name}:int" for name in IDENTITY_CODES)
_OPTIONAL = ("policy_id", "client_id", *IDENTITY_CODES, "date_of_birth", "gender", "amount", "notification_date")

EXTRACT_TABLES = {
    "records": Table(
        "Each row of the file as read",
        f"{_IDS} {_PERSON} commencement_date:date end_date:date notification_date:date status:text problem:text "
        "is_copy:bool read_from:text left_out:text escalation_rate:float suspension_date:date is_suspended:bool",
        (*_OPTIONAL, "read_from", "left_out", "escalation_rate", "suspension_date", "is_suspended"),
        has_factors=True,
        published=False,
    ),
    "reading": Table("What was decided in reading the file", "topic:text decision:text renamed:bool"),
    "frequent_values": Table(
        "The commonest values of each column that is not personal", "column:text value:text records:int share:float"
    ),
    "rejects": Table(
        "Each bad record, with its line in the file",
        "row:int policy_id:text reason:text read_from:text",
        ("read_from",),
        notes="`read_from` is its sheet or file, if there are several.",
    ),
    "policies": Table(
        "Each valid policy",
        f"{_IDS} {_PERSON} entry_date:date exit_date:date notification_date:date status:text escalation_rate:float "
        "suspension_date:date",
        (*_OPTIONAL, "escalation_rate", "suspension_date"),
        has_factors=True,
        after_factors=("escalation_rate", "suspension_date"),
        notes="`row` is null if the policy was carried. A `_code` is a serial number in place of the value.",
    ),
    "digests": Table(
        "A keyed digest of the value behind each code of the policies, in the codes' order", "column:text digest:int"
    ),
    "extract_history": Table(
        "What kind of file each extract so far was, and what was carried into it",
        "extract:date kind:text policies:int carried:int missing:int withdrawn:int new_deaths:int late_deaths:int "
        "expected_deaths:float",
        notes="`missing` were in force before and are gone; `withdrawn` are deaths dropped as mistakes; `late_deaths` "
        "are the new ones from before the previous extract.",
    ),
    "succession": Table(
        "What shows whether the file follows from the portfolio's other extracts",
        "extract:date last_event:date compared_with:date due:int missing:int established:int strangers:int "
        "is_movements:bool pension_ratio:float changes:int yearly_deaths:float yearly_entrants:float later_deaths:int",
        published=False,
    ),
    "reconciliation": Table(
        "Where every row, death and yearly pension went",
        "stage:text records:int deaths:int kind:text pension:float category:text reason:text",
        never_null=("records", "deaths"),
        notes="Each row of `kind` `total` is the one before it less the `removed` rows between, so the carried are "
        "negative. The last `pension` is that in force.",
    ),
    "lives": Table(
        "Each unbroken spell of each life",
        f"life_id:int {_PERSON} entry_date:date exit_date:date died:bool",
        _OPTIONAL,
        has_factors=True,
        never_null=("entry_date", "exit_date", "died"),
        notes="`life_id` holds within one extract, and `amount` is the pension when last observed.",
    ),
    "payments": Table(
        "The policies of the lives whose pension changes with time",
        "life_id:int amount:float entry_date:date exit_date:date",
        _OPTIONAL,
        has_factors=True,
        published=False,
    ),
    "policy_lives": Table(
        "The life that each valid policy went to",
        "row:int policy_id:text life_id:int policies:int matched_by:text outcome:text in_last_pension:bool",
        ("policy_id",),
    ),
    "escalation": Table(
        "The share of each life's pension that rises at each rate",
        "life_id:int escalation_rate:float life_share:float",
    ),
    "suspended_lives": Table(
        "Each life whose pension is suspended", "life_id:int suspension_date:date probability_dead:float"
    ),
    "suspension_endings": Table(
        "For each recent pair of extracts, how suspensions ended, by how long they had lasted",
        "earlier_extract:date later_extract:date days_from:int exposure:float dead:int reinstated:int "
        "days_waited:int days_paid:int",
        notes="`exposure` is in years. The days are totals for the dead: since suspension, and paid since death.",
    ),
    "merges": Table(
        "The policies that each key merged into another",
        "key:text merges:int merges_alone:int placeholders:int",
        notes="`merges` are beyond those of the keys before it.",
    ),
    "headline": Table("The month's questions, answered in plain sentences", "question:text level:text answer:text"),
    "checks": Table(
        "The verdict of each check",
        "check:text passed:bool severity:text message:text tested:bool observed:float",
        notes="Read `passed` only where `tested`.",
    ),
    "study": Table(
        "The period that each analysis used, and why",
        "analysis:text start:date end:date reason:text",
        adds_up=True,
        notes="`analysis` is `models`, `nowcast`, `hazard`, `actual_expected` or `left_out_of_basis`.",
    ),
    "findings": Table(
        "All that the run has to tell, in order of rank",
        "kind:text source:text level:text owner:text finding:text advice:text for_trustees:text facts:text",
        notes="`facts` is JSON.",
    ),
    "reliability": Table(
        "Each kind of figure, and any reason why it is marked or withheld",
        "figure:text status:text source:text reason:text finding:text for_trustees:text effect:float std_error:float",
        notes="`status` is `clear`, `marked` or `withheld`. `effect` and `std_error` are shares of the figure.",
    ),
    "in_force": Table("The lives in force at the extract, and the deaths on file", "lives:int deaths:int"),
    "notes": Table("What each asset had to say, and why any did not apply", "asset:text level:text note:text"),
}


BAND = "hazard:float hazard_low:float hazard_high:float"
_LATE_REPORTS = "earlier_extract:date later_extract:date days_from:int days_to:int known:int late:int"

MONITORING_TABLES = {
    "hazard": Table(
        "The Nelson-Aalen series: a row a day for each group",
        f"group:text date:date in_force:int deaths:int entrants:int cumulative_hazard:float {BAND} average_age:float",
        never_null=("date", "in_force", "deaths", "entrants"),
        notes="`group` is `all`, `gender=F` and so on.",
    ),
    "delay_summary": Table(
        "Late-reported and altered deaths since the previous extract",
        "earlier_extract:date type_a:int type_c:int ratio:float median_days:float longest_days:int "
        "reversed:int redated:int vanished:int",
        notes="The days are least delays: from each type C death to the earlier extract.",
    ),
    "delay_ogive": Table("Type C deaths by their minimum delay", "days:int deaths:int cumulative_share:float"),
    "delay_ratio": Table(
        "R(s): the previous extract's hazard over this one's", "years_before:float date:date ratio:float"
    ),
    "late_reports": Table(
        "For each recent pair of extracts, the deaths known to the first and those reported by the second",
        f"{_LATE_REPORTS} late_pension:float",
        notes="The days are before the first extract.",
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
        notes="One extract may stray beyond this usual curve's band.",
    ),
    "shocks": Table(
        "Spells in which deaths stood far above trend and season",
        "start:date end:date multiplier:float",
        notes="`multiplier` is over the whole spell.",
    ),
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


_DEATHS = "reported:int estimated:float low:float high:float"
_STANDING = (
    "weeks:int start:date end:date reported:int estimated:float normal:float ratio:float low:float high:float "
    "beyond_chance:bool"
)

NOWCAST_TABLES = {
    "nowcast": Table(
        "Deaths in the last 30, 90 and 365 days, reported and estimated",
        f"method:text days:int {_DEATHS} headline:bool",
        notes="`method` is `history` or `single_extract`. Take the rows where `headline` is true.",
    ),
    "obnr_nowcasts": Table("The same by each OBNR function alone", f"method:text decay:float days:int {_DEATHS}"),
    "adjusted_hazard": Table(
        "The hazard of all lives, allowing for deaths not yet reported",
        f"method:text date:date reported_share:float {BAND}",
    ),
    "unreported": Table(
        "The unreported deaths of the last so many days, their yearly pension, and what has been overpaid",
        "method:text days:int deaths:float deaths_low:float deaths_high:float pension:float pension_low:float "
        "pension_high:float overpaid:float hidden_deaths:float hidden_low:float hidden_high:float hidden_pension:float "
        "suspended:int suspended_deaths:float suspended_pension:float",
        notes="The `hidden_` deaths are those that only tracing will find. They and the `suspended_` are part of "
        "`deaths` and `pension`.",
    ),
    "standing": Table(
        "The deaths of the latest weeks over the normal ones, with a range that allows for chance", _STANDING
    ),
    "standing_year": Table("The same for the last 52 weeks", _STANDING),
    "notifications": Table(
        "The deaths to expect to be notified in each coming week",
        "week_start:date expected:float low:float high:float already_dead:float",
        notes="`already_dead` died before the extract.",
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
        notes="The ratios are at its worst four weeks.",
    ),
    "population": Table(
        "The last 13 and 52 weeks against normal, beside the population's, and whether any difference is our own",
        "weeks:int ratio:float low:float high:float population:float implied:float cause:text series_end:date "
        "sensitivity:float sensitivity_se:float",
        notes="`ratio` is the members', and `implied` is what the `population`'s gives at the fitted `sensitivity`, "
        "whose standard error is `sensitivity_se`. `cause` is `us`, `everyone`, `both`, `population` or `neither`.",
    ),
    "population_level": Table("The population's deaths over its own normal, by week", "week_end:date level:float"),
    "backtest": Table(
        "Each earlier nowcast, scored against the deaths reported since",
        f"nowcast_date:date method:text days:int {_DEATHS} revealed:float predicted:float predicted_low:float "
        "predicted_high:float observed:int error:float covered:bool interval_score:float",
        notes="`revealed` is the share of its unreported deaths that should be known by now, and the `predicted` "
        "allow for that.",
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


_FIT = (
    "model:text converged:bool note:text log_likelihood:float parameters:int degrees_of_freedom:float aic:float "
    "bic:float lives:int deaths:int seconds:float dispersion:float delay_found:bool"
)

MODEL_TABLES = {
    "fits": Table("Each model, before comparison", _FIT, published=False),
    "models": Table(
        "Each model, with the best marked",
        f"{_FIT} delta_aic:float delta_bic:float best:bool",
        adds_up=True,
        notes="`seconds` includes the models that it starts from.",
    ),
    "parameters": Table(
        "Each parameter of each model",
        "model:text parameter:text estimate:float std_error:float z:float lives:int deaths:int note:text",
        adds_up=True,
    ),
    "correlations": Table(
        "Each pair of a model's parameters",
        "model:text parameter:text other_parameter:text correlation:float",
    ),
    "residuals": Table(
        "Deviance residuals by month, age, duration, amount and factor",
        "model:text dimension:text cell:text actual:int expected:float residual:float",
    ),
    "residual_tests": Table(
        "The chi-squared, signs, runs and lag-1 tests of each set of residuals, and its dispersion",
        "model:text dimension:text cells:int degrees_of_freedom:float chi_squared:float chi_squared_p:float "
        "dispersion:float positives:int signs_p:float runs:int runs_p:float lag_1:float lag_1_p:float",
        notes="A small p is a poor fit.",
    ),
    "factor_search": Table(
        "Each term tried for the chosen model, with what it does to the BIC and to the reserve",
        "term:text kept:bool parameters:int delta_bic:float p_value:float reserve_change:float value_change:float "
        "detail:text",
        notes="The figures are against the chosen model without the term. `value_change` is the mean size of the "
        "change in each member's reserve.",
    ),
    "amount_effect": Table(
        "The amount model's effect, and the lives, in equal bands of the transformed amount",
        "transformed_amount:float amount:float amount_from:float lives:int deaths:int pension:float effect:float",
        notes="`effect` is added to the Intercept.",
    ),
    "amount_sizes": Table("Lives in equal bands of amount, the last of them open", "amount:float lives:int"),
    "age_splines": Table(
        "B-splines in age, compared by the spacing of their knots",
        "knot_spacing:int parameters:int log_likelihood:float aic:float bic:float",
    ),
    "age_hazards": Table(
        "The crude hazard by age last birthday, and the age splines that the AIC and the BIC choose",
        "age:int deaths:int exposure:float crude_hazard:float hazard_by_aic:float hazard_by_bic:float",
    ),
    "obnr_windows": Table(
        "OBNRdecay, and its correlation with each other parameter, by the length of the window",
        "model:text start:date years:float estimate:float std_error:float note:text parameter:text correlation:float",
    ),
}


_BY_PENSION = ("pension_exposure", "pension_of_deaths", "pension_expected_on_table", "pension_expected_on_model")

BASIS_TABLES = {
    "time_level": Table(
        "Each time spline by day, as a multiplier of mortality that is 1 at the reference date",
        "model:text date:date multiplier:float low:float high:float settled:bool",
        adds_up=True,
        notes="`settled` is false where deaths are still being reported.",
    ),
    "time_knots": Table("The knots of each time spline", "model:text date:date searched:bool", adds_up=True),
    "improvements": Table(
        "The yearly rate of improvement between each pair of summer troughs",
        "model:text start:date end:date rate:float std_error:float low:float high:float ordinary:bool",
        notes="`ordinary` troughs are clear of shocks, delay and knots placed by search.",
    ),
    "basis": Table(
        "The papers' rates, life expectancies and annuity factors by gender and age, at the reference date",
        "model:text reference_date:date gender:text weighting:text age:int q:float hazard:float life_expectancy:float "
        "annuity_factor:float extrapolated:bool age_basis:text",
        notes="`weighting` is `lives` or `amounts`. An age is `extrapolated` if no deaths are so young or old.",
    ),
    "reserves": Table(
        "The papers' reserve, with no future improvement, and its equivalent percentage of the reference table",
        "model:text reference_date:date gender:text lives:int pension:float discount_rate:float reserve:float "
        "low:float high:float table:text age_basis:text percentage:float percentage_low:float percentage_high:float "
        "projection:text",
    ),
    "mis_estimation": Table(
        "Percentiles of the reserve, given the error in the model's parameters",
        "model:text gender:text percentile:float reserve:float change:float",
    ),
    "equivalent_reserve": Table(
        "The percentage of the reference table, at each week's level of mortality",
        "model:text gender:text table:text date:date percentage:float settled:bool",
    ),
    "actual_expected": Table(
        "Actual against expected deaths, on the reference tables and, as a test of its fit, on the basis model",
        "model:text against:text weighting:text dimension:text cell:text exposure:float actual:float expected:float "
        "variance:float ratio:float low:float high:float projection:text",
        notes="`against` is `reference` or `model`. `dimension` is `all`, `age`, `year`, `amount_band`, `gender` or "
        "`factor:<name>`.",
    ),
    "actual_expected_two_way": Table(
        "Actual against expected by each pair of dimensions, with age in five-year bands",
        "model:text against:text weighting:text dimension:text cell:text other_dimension:text other_cell:text "
        "exposure:float actual:float expected:float variance:float ratio:float low:float high:float projection:text",
    ),
    "experience_cells": Table(
        "Exposure, deaths and expected deaths by all the dimensions together, with cells of few lives pooled",
        "model:text age_band:text year:text gender:text amount_band:text has_table:bool exposure:float deaths:int "
        "expected_on_table:float expected_on_model:float pension_exposure:float pension_of_deaths:float "
        "pension_expected_on_table:float pension_expected_on_model:float",
        optional=("gender", "amount_band", "expected_on_table", *_BY_PENSION),
        has_factors=True,
        notes="The factors' columns are `factor:<name>`.",
    ),
    "reference_rates": Table(
        "The reference tables as read",
        "gender:text table:text age:float q:float age_basis:text projection:text",
        notes="`gender` is its key in the settings.",
    ),
    "basis_curves": Table(
        "The basis model's baseline log hazard, and the curves that its terms multiply",
        "model:text age:float log_hazard:float youngest:float oldest:float",
    ),
    "basis_terms": Table(
        "What the basis model adds for each level of a factor, for the amount and for selection",
        "model:text term:text level:text estimate:float oldest:float",
        notes="`estimate` and `oldest` multiply the two curves of `basis_curves`.",
    ),
    "credibility": Table(
        "The percentage of the reference table that gives the fitted basis's reserve, beside A/E",
        "group:text weighting:text deaths:int actual:float expected:float ratio:float full_credibility_deaths:float "
        "weight:float percentage:float low:float high:float applied:float table:text projection:text",
        notes="`ratio` is A/E outside shocks, `weight` is the share of the prior's variance that the deaths remove, "
        "and `applied` equals `percentage`.",
    ),
    "valuations": Table(
        "The reserve on each basis, with and without improvements, and net of the unreported dead",
        "basis:text projection:text group:text date:date lives:int pension:float discount_rate:float reserve:float "
        "low:float high:float recommended:bool headline:bool in_force_reserve:float unreported_reserve:float "
        "duration:float improvement:text model:text escalation:float",
        notes="Take the rows where `headline` is true. `basis` is `model`, `table` or `credibility`, and `projection` "
        "is `period` or `cohort`. `reserve` is `in_force_reserve` less `unreported_reserve`.",
    ),
    "cash_flows": Table(
        "The pensions expected to be paid in each year from the valuation, on the headline basis and not discounted",
        "year:int payments:float low:float high:float",
    ),
    "basis_effects": Table(
        "What each basis adds to the log hazard at each knot or level: the estimate, and then the ends of each error",
        "basis:text model:text date:date case:int term:text level:text knot:float youngest:float oldest:float",
    ),
    "table_rates": Table(
        "Rates, life expectancies and annuity factors by age, on the headline basis and on the reference tables",
        "basis:text projection:text group:text table:text percentage:float date:date age:int q:float "
        "life_expectancy:float annuity_factor:float",
    ),
    "survival": Table(
        "Kaplan-Meier survival by age, for each gender and size of pension, and that on the headline basis",
        "gender:text amount_band:text age:int lives:int survival:float low:float high:float on_basis:float",
    ),
    "concentration": Table(
        "The share of the pension in force that goes to the members with the largest",
        "top_share:float lives:int pension:float pension_share:float",
    ),
}


_PERIOD = "period:text start:date end:date"

VALUATION_TABLES = {
    "valuation_basis": Table(
        "The valuation basis, and the reserve on it. With no reference tables, the headline basis stands in",
        "basis:text stated:bool since:date level_date:date date:date in_money:bool reserve:float "
        "in_force_reserve:float unreported_reserve:float",
    ),
    "experience": Table(
        "Deaths against the valuation basis, with those not yet reported; and each quarter as first issued",
        f"{_PERIOD} weighting:text reported:float estimated:float expected:float ratio:float low:float high:float "
        "estimated_low:float estimated_high:float seasonal:float first_issued:date first_estimated:float "
        "first_ratio:float",
        notes="`period` is `quarter`, `year_to_date` or `since_basis`, and `end` is the day after its last. `low` and "
        "`high` include chance, and the `estimated_` range is for the unreported alone. `seasonal` is the ratio "
        "of a usual year.",
    ),
    "mortality_profit": Table(
        "The reserve that deaths released, less what the valuation basis expected; and what chance alone would give",
        f"{_PERIOD} released:float expected_release:float profit:float low:float high:float chance:float "
        "seasonal:float first_issued:date first_profit:float",
        notes="`profit` is positive when more die. Its range is for the unreported.",
    ),
    "monthly_experience": Table(
        "The latest whole months against the valuation basis, from which portfolios are pooled",
        "start:date end:date reported:int estimated:float expected:float seasonal:float error:float usual:float "
        "usual_error:float profit:float profit_error:float profit_variance:float unreported_variance:float",
        notes="`usual` is the reports to expect at the portfolio's own earlier level.",
    ),
    "reserve_movement": Table(
        "The steps from the previous extract's reserve on the valuation basis to this one's",
        "cause:text change:float reserve:float",
    ),
    "drift": Table(
        "The evidence, month by month, that mortality has left its own earlier level",
        "month:date reported:int expected:float lighter:float lighter_limit:float heavier:float heavier_limit:float",
    ),
    "drift_power": Table(
        "How soon the test of drift would find a lasting fall of each size",
        "fall:float median_months:float within_two_years:float",
        notes="`median_months` is null if over five years.",
    ),
    "tracing": Table(
        "Each member's probability of being dead, with the likeliest saving first",
        "policy_id:text probability_dead:float pension:float reserve:float suspended:bool client_id:text row:int",
        ("policy_id", "client_id", "row"),
        notes="`tracing.csv` is a copy. `policy_id` is the member's largest policy.",
    ),
    "tracing_totals": Table(
        "The deaths, pension and reserve that tracing should find, down to several depths of the list",
        "top_share:float lives:int deaths:float pension:float reserve:float",
    ),
}


INFO, SKIPPED = "info", "skipped"  # levels of a note, besides a warning
TABLES = EXTRACT_TABLES | MONITORING_TABLES | NOWCAST_TABLES | MODEL_TABLES | BASIS_TABLES | VALUATION_TABLES
