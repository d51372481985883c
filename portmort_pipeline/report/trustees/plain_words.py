"""Put a finding that was written for the actuary into a trustee's words."""

import re
from datetime import date

from portmort_pipeline.report.answers.answer import long_date

TOO_TECHNICAL = "A technical matter bears on this, and the actuary's report explains it."
_PLAINER = {
    "No OBNR model converged": "No pattern of reporting could be found",
    "No model fit for a basis would converge": "No model could be fitted to these deaths",
    "did not converge": "could not be fitted",
    "the nowcast": "the estimate of recent deaths",
    "the hazard": "the death rate",
    "median delay": "typical delay",
    "spells": "records",
    "commencement_date": "start date",
    "end_date": "end date",
    "date_of_birth": "date of birth",
    "policy_id": "policy number",
}
_JARGON = re.compile(
    r"ρ|OBNR|R\(s\)|\w_\w|[Ss]pline|[Hh]azard|[Nn]owcast|\b[AB]IC\b|converge|baseline|'(start|end|ages)'"
)


def plain(finding: str) -> str:
    """Sentences that stay technical are left out. If the first is one, the reader is still told of a doubt."""
    for words, plainer in _PLAINER.items():
        finding = finding.replace(words, plainer)
    first, *rest = re.split(r"(?<=\.) +", finding)
    if _JARGON.search(first):
        return TOO_TECHNICAL
    return with_long_dates(" ".join([first, *(each for each in rest if not _JARGON.search(each))]))


def with_long_dates(text: str) -> str:
    return re.sub(r"\b\d{4}-\d\d-\d\d\b", _as_long_date, text)


def _as_long_date(found: re.Match[str]) -> str:
    try:
        return long_date(date.fromisoformat(found[0]))
    except ValueError:  # a user's label that only looks like one
        return found[0]
