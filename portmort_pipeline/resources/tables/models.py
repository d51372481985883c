"""Tables of fitted models."""

from portmort_pipeline.resources.tables.table import Table

_FIT = (
    "model:text converged:bool note:text log_likelihood:float parameters:int aic:float bic:float lives:int deaths:int "
    "seconds:float dispersion:float delay_found:bool"
)

MODEL_TABLES = {
    "fits": Table("Each model, before comparison", _FIT, published=False),
    "models": Table("Each model, with the best marked", f"{_FIT} delta_aic:float delta_bic:float best:bool"),
    "parameters": Table(
        "Each parameter of each model",
        "model:text parameter:text estimate:float std_error:float z:float lives:int deaths:int note:text",
        adds_up=True,
    ),
    "correlations": Table(
        "Each pair of a model's parameters",
        "model:text parameter:text other_parameter:text correlation:float",
        adds_up=True,
    ),
    "residuals": Table(
        "Deviance residuals by month",
        "model:text dimension:text cell:text actual:int expected:float residual:float",
        adds_up=True,
    ),
    "obnr_windows": Table(
        "OBNRdecay, and its correlation with each other parameter, by the length of the window",
        "model:text start:date years:float estimate:float std_error:float note:text parameter:text correlation:float",
    ),
}
