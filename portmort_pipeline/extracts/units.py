"""What a header, or a note beside it, says an amount is: "Monthly pension", "£ per week", "£000 p.a."."""

import re

from portmort_pipeline.extracts.vocabulary import PAYMENTS_A_YEAR, compact, without_accents

_MULTIPLES = {"000": 1000, "000s": 1000, "k": 1000, "thousands": 1000, "pence": 0.01, "cents": 0.01}
_OTHER_WORDS_OF_A_UNIT = re.compile(
    r"(gbp|eur|usd|cad|aud|chf|pounds|euros|dollars|in|gross|amount|pension|paid|payable|" + "|".join(_MULTIPLES) + ")*"
)
_NOTE_ON_AMOUNTS = re.compile(r"\b(amounts|pensions|figures)\b.*\b(are|per|shown|in)\b", re.IGNORECASE)
_MOST_WORDS = 4  # in the name of a period, as in "every four weeks"


def _words(text: str) -> list[str]:
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", without_accents(text[:200]))]


def _period_and_rest(text: str) -> tuple[float | None, list[str]]:
    """The longest run of words wins, so that "half yearly" is not yearly."""
    words = _words(text)
    for length in range(_MOST_WORDS, 0, -1):
        for first in range(len(words) - length + 1):
            if payments := PAYMENTS_A_YEAR.get("".join(words[first : first + length])):
                return payments, words[:first] + words[first + length :]
    return None, words


def payments_a_year(text: str) -> float | None:
    """Return how many of the periods that the text names make a year. "Annual pension, paid monthly" is yearly."""
    payments, rest = _period_and_rest(text)
    if payments and _period_and_rest(" ".join(rest))[0]:
        return _period_and_rest(re.split(r"(?i)paid|payable|[,(]", text)[0])[0] or payments
    return payments


def multiple_of(text: str) -> float:
    return next((_MULTIPLES[word] for word in _words(text) if word in _MULTIPLES), 1)


def without_unit(header: str) -> str:
    """Return the header's key, with no period or multiple."""
    return compact("".join(word for word in _period_and_rest(header)[1] if word not in _MULTIPLES))


def is_unit(cell: str) -> bool:
    payments, rest = _period_and_rest(cell)
    has_multiple = multiple_of(cell) != 1 and not re.fullmatch(r"[\d\s.,]+|[kK]", cell.strip())
    return bool((payments or has_multiple) and _OTHER_WORDS_OF_A_UNIT.fullmatch("".join(rest)))


def is_note_on_amounts(cell: str) -> bool:
    """As in "All amounts are per month". A title such as "Monthly pension extract" is not one."""
    return bool(_NOTE_ON_AMOUNTS.search(cell[:200]) and (payments_a_year(cell) or multiple_of(cell) != 1))
