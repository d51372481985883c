"""The names of the months in the main European languages, from the Unicode CLDR's data."""

import re
from collections import defaultdict
from functools import cache

from portmort_pipeline.extracts.vocabulary import compact

# Croatian is left out: its listopad is October, where the Polish and Czech one is November.
_LANGUAGES = ("fr", "de", "de_AT", "nl", "es", "it", "pt", "sv", "da", "nb", "fi", "pl", "cs", "hu", "ro")


def month_number(name: str, as_listed: bool = False) -> int:
    """Return 0 if the name is no month's, or could be more than one's. `as_listed` allows no made-up abbreviation."""
    key = compact(name)
    if (months := _names(("en",)).get(key) or _names(_LANGUAGES).get(key, set())) or as_listed:
        return min(months) if len(months) == 1 else 0
    # Systems make up their own abbreviations: by cutting the name short, or as in Mrz by dropping its vowels.
    months = {
        month
        for full, own in _names(("en", *_LANGUAGES)).items()
        if len(key) >= 3 and (full.startswith(key) or re.sub("[aeiou]", "", full) == key)
        for month in own
    }
    return min(months) if len(months) == 1 else 0


@cache
def _names(languages: tuple[str, ...]) -> dict[str, set[int]]:
    from babel.dates import get_month_names

    names = defaultdict(set)
    for language in languages:
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for month, name in get_month_names(width, context, language).items():
                    names[compact(name)].add(month)
    return dict(names)
