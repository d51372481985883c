"""Tables of the level of mortality in time, and of the basis drawn from it."""

from portmort_pipeline.tables.table import Table

_BY_PENSION = ("pension_exposure", "pension_of_deaths", "pension_expected_on_table", "pension_expected_on_model")

BASIS_TABLES = {
    "time_level": Table(
        "Each time spline by day, as a multiplier of mortality that is 1 at the reference date",
        "model:text date:date multiplier:float low:float high:float settled:bool",
        adds_up=True,
    ),
    "time_knots": Table("The knots of each time spline", "model:text date:date searched:bool", adds_up=True),
    "improvements": Table(
        "The yearly rate of improvement between each pair of summer troughs",
        "model:text start:date end:date rate:float std_error:float low:float high:float ordinary:bool",
    ),
    "basis": Table(
        "The papers' rates, life expectancies and annuity factors by gender and age, at the reference date",
        "model:text reference_date:date gender:text weighting:text age:int q:float hazard:float life_expectancy:float "
        "annuity_factor:float extrapolated:bool age_basis:text",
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
    ),
    "reference_rates": Table(
        "The reference tables as read", "gender:text table:text age:float q:float age_basis:text projection:text"
    ),
    "basis_curves": Table(
        "The basis model's baseline log hazard, and the curves that its terms multiply",
        "model:text age:float log_hazard:float youngest:float oldest:float",
    ),
    "basis_terms": Table(
        "What the basis model adds for each level of a factor, for the amount and for selection",
        "model:text term:text level:text estimate:float oldest:float",
    ),
    "credibility": Table(
        "The percentage of the reference table that gives the fitted basis's reserve, beside A/E",
        "group:text weighting:text deaths:int actual:float expected:float ratio:float full_credibility_deaths:float "
        "weight:float percentage:float low:float high:float applied:float table:text projection:text",
    ),
    "valuations": Table(
        "The reserve on each basis, with and without improvements, and net of the unreported dead",
        "basis:text projection:text group:text date:date lives:int pension:float discount_rate:float reserve:float "
        "low:float high:float recommended:bool headline:bool in_force_reserve:float unreported_reserve:float "
        "duration:float improvement:text model:text escalation:float",
    ),
    "cash_flows": Table(
        "The pensions expected to be paid in each year from the valuation, on the headline basis and not discounted",
        "year:int payments:float low:float high:float",
    ),
    "basis_effects": Table(
        "What each basis adds to the log hazard at each knot or level: the estimate, and then the ends of each error",
        "basis:text model:text date:date case:int term:text level:text knot:float youngest:float oldest:float",
    ),
    "reserve_movement": Table(
        "The steps from the previous extract's reserve to this one's", "cause:text change:float reserve:float"
    ),
    "table_rates": Table(
        "Rates, life expectancies and annuity factors by age, on the headline basis and on the reference tables",
        "basis:text projection:text group:text table:text percentage:float date:date age:int q:float "
        "life_expectancy:float annuity_factor:float",
    ),
    "concentration": Table(
        "The share of the pension in force that goes to the members with the largest",
        "top_share:float lives:int pension:float pension_share:float",
    ),
}
