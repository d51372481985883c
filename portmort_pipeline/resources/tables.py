"""The one definition of each stored table: what it holds, and its columns with their types."""

from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

ARROW_TYPES = {"text": pa.string(), "int": pa.int64(), "float": pa.float64(), "date": pa.date32(), "bool": pa.bool_()}
INFO, SKIPPED = "info", "skipped"  # levels of a note, besides a warning


@dataclass(frozen=True)
class Table:
    description: str
    declaration: str  # "name:type name:type ..."
    optional: tuple[str, ...] = ()  # null throughout when the extract lacks them
    has_factors: bool = False  # a further text column for each factor
    published: bool = True

    @property
    def columns(self) -> dict[str, str]:
        return dict(column.split(":") for column in self.declaration.split())

    def to_arrow(self, frame: pd.DataFrame) -> pa.Table:
        further = [name for name in frame.columns if name not in self.columns]
        missing = [name for name in self.columns if name not in frame and name not in self.optional]
        if (further and not self.has_factors) or (missing and len(frame)):
            raise TypeError(f"A table does not match its definition: {further} undeclared, {missing} missing")
        arrays = {}
        for name, kind in (self.columns | dict.fromkeys(further, "text")).items():
            cells = pa.array(frame[name], from_pandas=True) if name in frame else pa.nulls(len(frame))
            arrays[name] = (pa.nulls(len(frame)) if cells.null_count == len(frame) else cells).cast(ARROW_TYPES[kind])
        return pa.table(arrays)

    def to_frame(self, stored: pa.Table) -> pd.DataFrame:
        absent = [
            name for name in self.optional if name in stored.column_names and stored[name].null_count == len(stored)
        ]
        frame = stored.drop_columns(absent).to_pandas(date_as_object=False)
        return frame.astype({name: "datetime64[s]" for name in frame if self.columns.get(name) == "date"})


_PERSON = "date_of_birth:date gender:text amount:float"
_IDS = "row:int policy_id:text client_id:text national_id_code:int"
_OPTIONAL = ("policy_id", "client_id", "national_id_code", "date_of_birth", "gender", "amount")
_BAND = "hazard:float hazard_low:float hazard_high:float"
_FIT = (
    "model:text converged:bool note:text log_likelihood:float parameters:int aic:float bic:float lives:int deaths:int "
    "seconds:float dispersion:float delay_found:bool"
)

TABLES = {
    "records": Table(
        "Each row of the file as read",
        f"{_IDS} {_PERSON} commencement_date:date end_date:date status:text problem:text is_copy:bool",
        _OPTIONAL,
        has_factors=True,
        published=False,
    ),
    "rejects": Table("Each bad record, with its line in the file", "row:int policy_id:text reason:text"),
    "policies": Table(
        "Each valid policy", f"{_IDS} {_PERSON} entry_date:date exit_date:date status:text", _OPTIONAL, has_factors=True
    ),
    "reconciliation": Table("Where every row and every death went", "stage:text records:int deaths:int kind:text"),
    "lives": Table(
        "Each unbroken spell of each life",
        f"life_id:int {_PERSON} entry_date:date exit_date:date died:bool",
        _OPTIONAL,
        has_factors=True,
    ),
    "checks": Table("The verdict of each check", "check:text passed:bool severity:text message:text"),
    "notes": Table("What each asset had to say, and why any did not apply", "asset:text level:text note:text"),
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
    "fits": Table("Each model, before comparison", _FIT, published=False),
    "models": Table("Each model, with the best marked", f"{_FIT} delta_aic:float delta_bic:float best:bool"),
    "parameters": Table(
        "Each parameter of each model",
        "model:text parameter:text estimate:float std_error:float z:float lives:int deaths:int note:text",
    ),
    "correlations": Table(
        "Each pair of a model's parameters", "model:text parameter:text other_parameter:text correlation:float"
    ),
    "residuals": Table(
        "Deviance residuals by month", "model:text dimension:text cell:text actual:int expected:float residual:float"
    ),
    "obnr_windows": Table(
        "OBNRdecay, and its correlation with each other parameter, by the length of the window",
        "model:text start:date years:float estimate:float std_error:float note:text parameter:text correlation:float",
    ),
    "adjusted_hazard": Table(
        "The hazard of all lives divided by ρ", f"method:text date:date reported_share:float {_BAND}"
    ),
    "nowcast": Table(
        "Deaths in the last 30, 90 and 365 days, reported and estimated",
        "method:text days:int reported:int estimated:float low:float high:float headline:bool",
    ),
}
