"""Whether several sheets or files are parts of one extract, and not copies or versions of it."""

import json
from collections.abc import Sequence
from itertools import combinations

import pandas as pd

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.cells import Cells
from portmort_pipeline.extracts.layout import LEFT_OUT, READ_FROM
from portmort_pipeline.extracts.parts.joining import ONLY_LISTED, table_names


class NotParts(ExtractError):
    """The files are alternatives."""


def require_parts(records: pd.DataFrame, tables: Sequence[Cells], sheets_chosen: bool, decisions: Decisions) -> None:
    """Unless the settings list them, they belong together only if they divide the living from the dead."""
    if READ_FROM not in records:
        return
    names = table_names(tables)
    file = records[READ_FROM].map(dict(zip(names, [cells.file for cells in tables], strict=True)))
    is_listed = records["problem"] == ONLY_LISTED
    whole = records[LEFT_OUT].isna() & ~is_listed  # a list of deaths, or of deferred members, goes with any file
    records, lists, file = records[whole], file[is_listed].nunique(), file[whole]
    if lists > 1 or (len(records) and not _divide_by_status(records, file)):
        raise NotParts(
            "the files are not one of the living and others of the dead or the leavers. Give only the right one, or "
            "put all the records in one file."
        )
    for name, own in [] if sheets_chosen else records.groupby(file):
        if not _divide_by_status(own, own[READ_FROM]):
            sheets = [str(cells.sheet) for cells in tables if cells.file == name]
            if _overlap(own, own[READ_FROM]):
                decisions.settings["sheet"] = sheets[0]
            raise ExtractError(choose_sheets(sheets, decisions))


def choose_sheets(sheets: list[str], decisions: Decisions) -> str:
    one, every = (f"sheet = {json.dumps(choice, ensure_ascii=False)}" for choice in (sheets[0], sheets))
    decisions.questions.append(f"one of {one} and {every}")
    return (
        f"more than one sheet could hold the extract: {', '.join(sheets)}. Choose in the settings: {one}, or if the "
        f"records are spread over them, {every}"
    )


def _divide_by_status(records: pd.DataFrame, part: pd.Series) -> bool:
    held = [frozenset(statuses.dropna()) for _, statuses in records["status"].groupby(part)]
    return sum("alive" in each for each in held) <= 1 and len(set(held)) == len(held) and not _overlap(records, part)


def _overlap(records: pd.DataFrame, part: pd.Series) -> bool:
    """Whether most records of one part are in another too."""
    key = records.filter(["policy_id", "client_id", "date_of_birth", "commencement_date"])
    key = key.loc[:, key.notna().groupby(part).any().all()]
    hashes = [set(own) for _, own in pd.util.hash_pandas_object(key, index=False).groupby(part)]
    identifies = key.shape[1] > 1  # many policies commence on one day
    return identifies and any(len(a & b) > min(len(a), len(b)) / 2 for a, b in combinations(hashes, 2))
