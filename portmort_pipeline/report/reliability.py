"""Which figures are marked or withheld, and the words to show beside them."""

from collections.abc import Iterable, Sequence

import pandas as pd

from portmort_pipeline.cautions import Caution, Figure
from portmort_pipeline.store.outputs import Stored
from portmort_pipeline.store.tables import TABLES

CLEAR, MARKED, WITHHELD = "clear", "marked", "withheld"
COLUMNS = list(TABLES["reliability"].columns)


def caution_rows(cautions: Iterable[tuple[str, Caution]]) -> pd.DataFrame:
    """From each caution and the check or asset that gave it."""
    rows = [
        (figure.value, WITHHELD if caution.withholds else MARKED, source, str(caution), caution.finding)
        for source, caution in cautions
        for figure in Figure
        if figure in caution.figures
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def cautions_of(outputs: Iterable[Stored]) -> pd.DataFrame:
    in_order = sorted((output for output in outputs if output.has("cautions")), key=lambda output: output.asset)
    return pd.concat([caution_rows([]), *(output.table("cautions") for output in in_order)], ignore_index=True)


def reliability(cautions: pd.DataFrame) -> pd.DataFrame:
    """Every figure has at least one row, so that a query can tell a clear one from a misspelt name."""
    parts = []
    for figure in Figure:
        own = cautions[cautions["figure"] == figure].drop_duplicates("reason")
        clear = pd.DataFrame([(figure.value, CLEAR, None, None, None)], columns=COLUMNS)
        parts.append(own.sort_values("status", ascending=False, kind="stable") if len(own) else clear)
    return pd.concat(parts, ignore_index=True)


def reasons(table: pd.DataFrame, figures: Iterable[Figure], status: str = MARKED) -> list[str]:
    return _rows(table, figures, status)["reason"].tolist()


def findings(table: pd.DataFrame, figures: Sequence[Figure]) -> list[str]:
    """Without their advice. Why a figure is withheld comes first, and alone if all of these are."""
    withheld = _rows(table, figures, WITHHELD)["finding"].tolist()
    shown = [figure for figure in figures if not reasons(table, [figure], WITHHELD)]
    return withheld + _rows(table, shown, MARKED)["finding"].tolist()


def brief_mark(table: pd.DataFrame, figures: Iterable[Figure], checks: Iterable[str]) -> str:
    """For beside a figure, with the whole warnings near by: the names of `checks`, and the findings of others."""
    rows = _rows(table, figures, MARKED)
    from_check = rows["source"].isin(list(checks))
    names = ", ".join(rows["source"][from_check].unique()).replace("_", " ")
    words = " ".join([*rows["finding"][~from_check], *([f"See the warnings on {names}."] if names else [])])
    return f"Caution: {words}" if words else ""


def _rows(table: pd.DataFrame, figures: Iterable[Figure], status: str) -> pd.DataFrame:
    wanted = table["figure"].isin([figure.value for figure in figures]) & (table["status"] == status)
    return table[wanted].drop_duplicates("reason")
