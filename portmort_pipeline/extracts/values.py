"""Turn a column of cells into dates, amounts, statuses or genders. What cannot be read becomes null."""

import re
from collections.abc import Mapping

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from portmort_pipeline.errors import ExtractError, SettingsError
from portmort_pipeline.extracts.files import connect

STATUSES = {"dead": "dead", "deceased": "dead", "died": "dead", "ceased": "ceased", "alive": "alive"}
GENDERS = {"m": "M", "male": "M", "f": "F", "female": "F"}
EARLIEST_YEAR = 1700

_ISO_DATE = r"^(\d{4}-\d{2}-\d{2})([ T]\d{1,2}:\d{2}.*)?$"
_PLAIN_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_MOST_CODES_SHOWN = 20  # a column with more is not a column of codes, and may be personal


def as_text(cells: pa.ChunkedArray) -> pd.Series:
    """Trimmed text, with blanks as null."""
    if pa.types.is_timestamp(cells.type):
        cells = pc.local_timestamp(cells).cast(pa.date32(), safe=False)
    elif pa.types.is_floating(cells.type):
        # Whole numbers held as floats are ids or codes: 123, not 123.0.
        cells = pa.array(_select(cells, r"nullif(regexp_replace(cell::VARCHAR, '\.0$', ''), 'nan')"))
    try:
        cells = cells.cast(pa.large_string())
    except pa.ArrowException:  # lists, or bytes that are not text
        cells = _select(cells, "cell::VARCHAR")
    text = pc.utf8_trim_whitespace(cells)
    return pd.Series(pc.if_else(pc.equal(text, ""), None, text), dtype="str")


def as_dates(text: pd.Series, date_format: str | None) -> pd.Series:
    parsed = f"try_cast(regexp_extract(cell, '{_ISO_DATE}', 1) AS DATE)"
    if date_format:
        parsed = f"coalesce(try_strptime(cell, $1)::DATE, {parsed})"
    codes, distinct = pd.factorize(text)
    try:
        dates = _select(
            pa.array([*distinct, None], pa.string()),
            f"CASE WHEN year({parsed}) BETWEEN {EARLIEST_YEAR} AND 9999 THEN {parsed} END",
            [date_format] if date_format else [],
        )
    except duckdb.InvalidInputException:
        raise SettingsError(f"Setting 'date_format': '{date_format}' is not a format like \"%d/%m/%Y\".") from None
    return pd.Series(dates.to_numpy().astype("datetime64[s]")[codes])


def as_amounts(text: pd.Series) -> pd.Series:
    number = f"CASE WHEN regexp_full_match(cell, '{_PLAIN_NUMBER}') THEN try_cast(cell AS DOUBLE) END"
    amounts = pd.Series(_select(pa.array(text), number).to_numpy(), dtype=float)
    return amounts.where(amounts.abs() < float("inf"))


def dots_may_mark_thousands(text: pd.Series) -> bool:
    """Whether 1.234 could be 1234: every dot has three digits after it, and nothing reaches 1000 without one."""
    dotted = text.str.contains(".", regex=False)
    return bool(dotted.any() and text.dropna().str.fullmatch(r"-?\d{1,3}(\.\d{3})*").all())


def as_codes(text: pd.Series, usual: Mapping[str, str], own: Mapping[str, str]) -> pd.Series:
    meanings = {**usual, **{code.strip().casefold(): meaning for code, meaning in own.items()}}
    decoded = text.map({code: meanings.get(code.casefold()) for code in text.dropna().unique()}).astype("str")
    return decoded.fillna(meanings[""]) if "" in meanings else decoded


def as_anonymous_codes(text: pd.Series) -> pd.Series:
    """Numbers that match where the ids match, so that the ids themselves go no further."""
    compact = text.str.replace(r"[\s.-]", "", regex=True).str.upper()
    codes = pd.Series(pd.factorize(compact.mask(compact == ""))[0], dtype="Int64")
    return codes.mask(codes < 0)


def unknown_codes_error(header: str, text: pd.Series, decoded: pd.Series, setting: str, meanings: str) -> ExtractError:
    unknown = text[text.notna() & decoded.isna()].value_counts()
    if text.nunique() > _MOST_CODES_SHOWN:
        return ExtractError(
            f"column '{header}' holds {text.nunique():,} different values, where {meanings} were expected. "
            "Check 'columns' in the settings."
        )
    found = ", ".join(f"'{code}' ({count:,} rows)" for code, count in unknown.items())
    example = ", ".join(f'"{code}" = "..."' for code in unknown.index)
    return ExtractError(
        f"column '{header}' holds codes of unknown meaning: {found}. "
        f"Say in the settings which of {meanings} each means: {setting} = {{ {example} }}"
    )


def shape_of(value: str) -> str:
    """An example that shows the form of a value and not the value: 14/03/1950 is 99/99/9999."""
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]", "x", value[:30]))


def _select(cells: pa.Array | pa.ChunkedArray, expression: str, parameters: list[str] | None = None) -> pa.ChunkedArray:
    with connect() as connection:
        connection.register("cells", pa.table({"cell": cells}))
        return connection.sql(f"SELECT {expression} FROM cells", params=parameters).to_arrow_table().column(0)
