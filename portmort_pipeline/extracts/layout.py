"""What an extract may hold, and the settings that say how one administrator writes it."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PositiveInt, field_validator

from portmort_pipeline.errors import suggest
from portmort_pipeline.extracts.vocabulary import USUAL_HEADERS, compact

IDS = ("policy_id", "client_id", "national_id")
OPTIONAL_DATES = ("notification_date", "suspension_date")  # a record counts without them
DATES = ("date_of_birth", "commencement_date", "end_date", "date_of_death", *OPTIONAL_DATES)
PERSONAL = ("surname", "forename", "postcode", "national_id")
KNOWN_COLUMNS = tuple(dict.fromkeys((*IDS, *DATES, "status", "gender", "amount", *PERSONAL)))
# These say what the pension is, or who has it. None is kept as it stands, so each may be a factor as well.
TERMS = "frequency", "member_type", "escalation", "deceased", "suspended"
FREQUENCY, MEMBER_TYPE, ESCALATION, DECEASED, SUSPENDED = TERMS
MemberType = Literal["pensioner", "dependant", "child", "deferred", "active"]
HIGHEST_ESCALATION = 0.15

Convention = Literal["day first", "month first", "month start", "month end"]  # for a date in a file's name
ENDS = ("end_date", "date_of_death")
EXCEL_1900, EXCEL_1904, SAS = DAY_COUNTS = "excel", "excel1904", "sas"  # values of date_format
IDENTITY_CODES = ("national_id_code", "postcode_code", "surname_code", "forename_code", "initial_code")

# Columns that portmort adds beside the factors.
ESCALATION_RATE = "escalation_rate"
LEFT_OUT = "left_out"  # why a record is of neither the study nor the reserve, although nothing is wrong with it
IS_SUSPENDED = "is_suspended"
_OUR_COLUMNS = ("row", "problem", "is_copy", "life_id", "entry_date", "exit_date", "died", ESCALATION_RATE, LEFT_OUT)
READ_FROM = "read_from"  # the sheet or file of each record, where there are several
_FURTHER_COLUMNS = (IS_SUSPENDED, "portfolio", "extract_date", "filename")  # the last three are in the views


def plain_name(header: str) -> str:
    """Return a header without its case and spacing: 'End Date' is end_date."""
    return re.sub(r"[\s_-]+", "_", header.strip()).casefold()


def amount_part(number: int) -> str:
    """Return the key of each further column of a pension that is in several. No factor's name has a space."""
    return f"amount {number}"


def column_of(key: str) -> str:
    """Return the column that a key is, or is a part of."""
    return key.partition(" ")[0]


def _factor_name(name: str) -> str:
    name = plain_name(name)
    if any(compact(name) in {compact(each), *USUAL_HEADERS[each]} for each in (*PERSONAL, "date_of_birth")):
        raise ValueError(f"'{name}' is personal data and cannot be a factor. Add a column of groups, such as region")
    if name != "gender" and name in (*KNOWN_COLUMNS, *_OUR_COLUMNS, *IDENTITY_CODES, READ_FROM, *_FURTHER_COLUMNS):
        raise ValueError(
            f"'{name}' has its own meaning and cannot be a factor. To use a column of that name, map it to "
            f'another: factors = ["my_factor"] and columns = {{ my_factor = "{name}" }}'
        )
    return name


FactorName = Annotated[str, AfterValidator(_factor_name)]


def _names_a_date(date_format: str, column: str | None = None) -> str:
    has_month = all(re.search(part, date_format) for part in ("%[Yy]", "%[mbB]"))
    if not (has_month or date_format in DAY_COUNTS or (column, date_format) == ("date_of_birth", "%Y")):
        raise ValueError(
            f'it needs a month and a year, as in "%d/%m/%Y" or "%Y-%m", or is one of {", ".join(DAY_COUNTS)}'
        )
    return date_format


class Layout(BaseModel):
    """How a file's headers, codes and dates map onto portmort's own."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    sheet: PositiveInt | str | tuple[PositiveInt | str, ...] | None = None
    """The name or number of a workbook's sheet, or a list: `["Pensioners", "Deaths"]`."""
    columns: dict[str, str | tuple[str, ...]] = {}
    """Our name = the file's header, or `""` to leave a column unused. A list for `amount` is added up: `{
    amount = ["Pre 97", "Post 97"] }`. Any other list gives the headers of different sheets."""
    statuses: dict[str, Literal["dead", "ceased", "alive", "suspended"]] = {}
    """The file's code = `dead`, `ceased`, `alive` or `suspended`. The code `""` is a blank, and a sheet's or file's
    name stands for all its records."""
    genders: dict[str, Literal["M", "F"]] = {}
    """The file's code = `M` or `F`."""
    frequencies: dict[str, Annotated[float, Field(gt=0, le=366)]] = {}
    """The file's code = payments a year: `{ M = 12, Q = 4 }`."""
    member_types: dict[str, MemberType] = {}
    """The file's code = `pensioner`, `dependant`, `child`, `deferred` or `active`."""
    escalations: dict[str, Annotated[float, Field(ge=-HIGHEST_ESCALATION, le=HIGHEST_ESCALATION)]] = {}
    """The file's code = a yearly rate: `{ RPI = 0.03 }`."""
    children_under: int | None = Field(None, ge=0, le=50)
    """Anyone younger is left out as a child. By default 25, or 0 if most lives are under 55."""
    date_format: str | dict[str, str] | None = None
    """A `strptime` format, `excel`, `excel1904` or `sas`; or one for each column: `{ date_of_birth = "%Y" }`."""
    earliest_birth_year: int | None = Field(None, ge=1700, le=2100)
    """Two-digit years of birth lie in the hundred years from this one."""
    decimal_mark: Literal[".", ","] | None = None
    """`"."` or `","`, if the file leaves it unclear."""
    factors: tuple[FactorName, ...] = ()
    """Columns to fit in the basis, and to split the hazard series and A/E by. Each may have 100 levels."""
    date_in_names: Convention | None = Field(None, exclude=True)  # changes no result, so it makes none stale
    """How to read an unclear date in a file's name: `"day first"`, `"month first"`, `"month start"` or `"month
    end"`."""

    @field_validator("date_format")
    @classmethod
    def _formats_are_whole(cls, given: str | dict[str, str] | None) -> str | dict[str, str] | None:
        if not isinstance(given, dict):
            return given and _names_a_date(given)
        if unknown := [name for name in given if name not in DATES]:
            raise ValueError(f"'{unknown[0]}' is not a column of dates. {suggest(unknown[0], DATES)}")
        return {name: _names_a_date(date_format, name) for name, date_format in given.items()}

    @property
    def sheets(self) -> tuple[int | str, ...]:
        return self.sheet if isinstance(self.sheet, tuple) else () if self.sheet is None else (self.sheet,)

    @property
    def named_columns(self) -> dict[str, list[str]]:
        """The file's headers for each of our names. One that is to be left unused has none."""
        return {
            plain_name(ours): list(filter(None, [theirs] if isinstance(theirs, str) else theirs))
            for ours, theirs in self.columns.items()
        }

    def format_of(self, column: str) -> str | None:
        return self.date_format.get(column) if isinstance(self.date_format, dict) else self.date_format


KeyPart = Literal[
    "policy_id", "client_id", "national_id", "date_of_birth", "gender", "postcode", "surname", "forename", "initial"
]


class Matching(BaseModel):
    """What makes two policies one life, and two rows one policy."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    match_keys: tuple[tuple[KeyPart, ...], ...] | None = None
    """Lists of columns that make two policies one life, in place of the ids and names: `[["client_id"],
    ["date_of_birth", "postcode", "surname", "initial"]]`."""
    most_policies: int = Field(25, ge=2)
    """A key's value on more policies than this is a placeholder."""
    repeated_policies: Literal["sum", "latest"] | None = None
    """Rows with one policy id that overlap in time: `"sum"` for parts, or `"latest"` for versions. By default it is
    found."""

    @field_validator("match_keys")
    @classmethod
    def _keys_identify(cls, keys: tuple[tuple[str, ...], ...] | None) -> tuple[tuple[str, ...], ...] | None:
        for key in keys or ():
            if not {*key} & {*IDS} and len({*key} & {"date_of_birth", "postcode", "surname"}) < 2:
                raise ValueError(
                    f"{list(key)} would merge strangers. A key needs an id, or two of date_of_birth, postcode and "
                    "surname"
                )
        return keys
