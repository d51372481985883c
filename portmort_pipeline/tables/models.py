"""Tables of fitted models."""

from portmort_pipeline.tables.table import Table

_FIT = (
    "model:text converged:bool note:text log_likelihood:float parameters:int degrees_of_freedom:float aic:float "
    "bic:float lives:int deaths:int seconds:float dispersion:float delay_found:bool"
)

MODEL_TABLES = {
    "fits": Table("Each model, before comparison", _FIT, published=False),
    "models": Table(
        "Each model, with the best marked", f"{_FIT} delta_aic:float delta_bic:float best:bool", adds_up=True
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
    ),
    "factor_search": Table(
        "Each term tried for the chosen model, with what it does to the BIC and to the reserve",
        "term:text kept:bool parameters:int delta_bic:float p_value:float reserve_change:float value_change:float "
        "detail:text",
    ),
    "amount_effect": Table(
        "The amount model's effect, and the lives, in equal bands of the transformed amount",
        "transformed_amount:float amount:float amount_from:float lives:int deaths:int pension:float effect:float",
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
