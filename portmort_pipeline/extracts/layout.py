"""What an extract may hold, and the settings that say how one administrator writes it."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, field_validator

IDS = ("policy_id", "client_id", "national_id")
DATES = ("date_of_birth", "commencement_date", "end_date", "date_of_death")
PERSONAL = ("surname", "forename", "postcode", "national_id")
KNOWN_COLUMNS = tuple(dict.fromkeys((*IDS, *DATES, "status", "gender", "amount", *PERSONAL)))

# Columns that portmort adds beside the factors.
_OUR_COLUMNS = ("row", "problem", "is_copy", "life_id", "entry_date", "exit_date", "died", "national_id_code")
_VIEW_COLUMNS = ("portfolio", "extract_date", "filename")


def plain_name(header: str) -> str:
    """A header without its case and spacing: 'End Date' is end_date."""
    return re.sub(r"[\s_-]+", "_", header.strip()).casefold()


def _factor_name(name: str) -> str:
    name = plain_name(name)
    if name in PERSONAL:
        raise ValueError(f"'{name}' is personal data and cannot be a factor. Add a column of groups, such as region")
    if name != "gender" and name in (*KNOWN_COLUMNS, *_OUR_COLUMNS, *_VIEW_COLUMNS):
        raise ValueError(
            f"'{name}' has its own meaning and cannot be a factor. To use a column of that name, map it to "
            f'another: columns = {{ my_factor = "{name}" }}'
        )
    return name


FactorName = Annotated[str, AfterValidator(_factor_name)]


class Layout(BaseModel):
    """How a file's headers, codes and dates map onto portmort's own."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    columns: dict[str, str] = {}
    statuses: dict[str, Literal["dead", "ceased", "alive"]] = {}
    genders: dict[str, Literal["M", "F"]] = {}
    date_format: str | None = None
    factors: tuple[FactorName, ...] = ()

    @field_validator("date_format")
    @classmethod
    def _names_a_whole_date(cls, date_format: str | None) -> str | None:
        if date_format is None:
            return None
        if "%y" in date_format:
            raise ValueError("a two-digit year (%y) does not say its century. Export the dates with four digits")
        if not all(re.search(part, date_format) for part in ("%Y", "%[mbB]", "%d")):
            raise ValueError('it needs a day, a month and a year, as in "%d/%m/%Y"')
        return date_format
