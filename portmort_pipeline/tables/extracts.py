"""Tables of records, lives and the checks on them."""

from portmort_pipeline.extracts.layout import IDENTITY_CODES
from portmort_pipeline.tables.table import Table

_PERSON = "date_of_birth:date gender:text amount:float"
_IDS = "row:int policy_id:text client_id:text " + " ".join(f"{name}:int" for name in IDENTITY_CODES)
_OPTIONAL = ("policy_id", "client_id", *IDENTITY_CODES, "date_of_birth", "gender", "amount", "notification_date")

EXTRACT_TABLES = {
    "records": Table(
        "Each row of the file as read",
        f"{_IDS} {_PERSON} commencement_date:date end_date:date notification_date:date status:text problem:text "
        "is_copy:bool read_from:text left_out:text escalation_rate:float",
        (*_OPTIONAL, "read_from", "left_out", "escalation_rate"),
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
    ),
    "policies": Table(
        "Each valid policy",
        f"{_IDS} {_PERSON} entry_date:date exit_date:date notification_date:date status:text escalation_rate:float",
        (*_OPTIONAL, "escalation_rate"),
        has_factors=True,
        after_factors=("escalation_rate",),
    ),
    "digests": Table(
        "A keyed digest of the value behind each code of the policies, in the codes' order", "column:text digest:int"
    ),
    "extract_history": Table(
        "What kind of file each extract so far was, and what was carried into it",
        "extract:date kind:text policies:int carried:int missing:int withdrawn:int new_deaths:int late_deaths:int "
        "expected_deaths:float",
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
    ),
    "lives": Table(
        "Each unbroken spell of each life",
        f"life_id:int {_PERSON} entry_date:date exit_date:date died:bool",
        _OPTIONAL,
        has_factors=True,
        never_null=("entry_date", "exit_date", "died"),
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
        published=False,
    ),
    "merges": Table(
        "The policies that each key merged into another", "key:text merges:int merges_alone:int placeholders:int"
    ),
    "headline": Table("The month's questions, answered in plain sentences", "question:text level:text answer:text"),
    "checks": Table(
        "The verdict of each check",
        "check:text passed:bool severity:text message:text tested:bool observed:float",
    ),
    "study": Table(
        "The period that each analysis used, and why", "analysis:text start:date end:date reason:text", adds_up=True
    ),
    "findings": Table(
        "All that the run has to tell, in order of rank",
        "kind:text source:text level:text owner:text finding:text advice:text for_trustees:text facts:text",
    ),
    "reliability": Table(
        "Each kind of figure, and any reason why it is marked or withheld",
        "figure:text status:text source:text reason:text finding:text for_trustees:text effect:float std_error:float",
    ),
    "in_force": Table("The lives in force at the extract, and the deaths on file", "lives:int deaths:int"),
    "notes": Table("What each asset had to say, and why any did not apply", "asset:text level:text note:text"),
}
