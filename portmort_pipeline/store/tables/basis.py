"""Tables of the level of mortality in time, and of the basis drawn from it."""

from portmort_pipeline.store.tables.table import Table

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
        "Rates, life expectancies and annuity factors by gender and age at the reference date",
        "model:text reference_date:date gender:text weighting:text age:int q:float hazard:float life_expectancy:float "
        "annuity_factor:float extrapolated:bool age_basis:text",
    ),
    "reserves": Table(
        "The reserve for the lives in force, and the percentage of the reference table that gives the same",
        "model:text reference_date:date gender:text lives:int pension:float discount_rate:float reserve:float "
        "low:float high:float table:text age_basis:text percentage:float percentage_low:float percentage_high:float",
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
        "Actual against expected deaths, on the basis model and on the reference tables",
        "model:text against:text weighting:text dimension:text cell:text exposure:float actual:float expected:float "
        "variance:float ratio:float low:float high:float",
    ),
    "reference_rates": Table("The reference tables as read", "gender:text table:text age:float q:float age_basis:text"),
}
