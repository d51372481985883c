"""The account of reading a file: what was decided, and where every row, death and pension went."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from portmort_pipeline.findings import Finding, Owner

ROWS_IN_FILE = "rows in the file"
EMPTY_ROWS = "empty rows"
OTHER_ROWS = "totals, footers and repeated headers"
VALID_POLICIES = "valid policies"
SPELLS = "spells of lives"
REJECTED, EXCLUDED = "rejected", "excluded"  # the categories of records that are lost to a fault
NOT_STUDIED = "not studied"  # the category of deferred and active members, and children
CARRIED = "carried"  # the category of records that come from the previous extract


@dataclass
class Decisions:
    told: list[tuple[str, str, bool]] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)  # that would make the same decisions
    questions: list[str] = field(default_factory=list)  # lines of settings that the user must complete
    findings: list[Finding] = field(default_factory=list)

    def tell(self, topic: str, decision: str, renamed: bool = False) -> None:
        """`renamed` marks a column whose header is not portmort's own name for it."""
        if (topic, decision, renamed) not in self.told or topic == "Headers":  # sheets are often alike
            self.told.append((topic, decision, renamed))

    def note(self, kind: str, words: str, advice: str = "", **facts: object) -> None:
        """Record a finding that marks no figure. Any advice is for the actuary."""
        self.add(Finding(kind, words, facts=facts, advice=advice, owner=Owner.ACTUARY if advice else Owner.NOBODY))

    def add(self, finding: Finding) -> None:
        if finding not in self.findings:
            self.findings.append(finding)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.told, columns=["topic", "decision", "renamed"])


class Stage(NamedTuple):
    stage: str
    records: float  # a count; pandas types a sum of flags as a float
    deaths: float
    pension: float = 0  # yearly
    category: str | None = None
    reason: str | None = None

    @classmethod
    def lost(cls, category: str, reason: str, records: float, deaths: float, pension: float) -> "Stage":
        return cls(f"{category}: {reason}", records, deaths, pension, category, reason)

    @classmethod
    def carried(cls, reason: str, records: float, deaths: float, pension: float) -> "Stage":
        """Its counts are negative, so that a total is still the one before it less the stages between."""
        return cls.lost(CARRIED, reason, -records, -deaths, -pension)


def reconcile(
    removed: list[Stage], remaining: Stage, opening: Stage | None = None, has_amounts: bool = True
) -> pd.DataFrame:
    rows = [(*opening, "total")] if opening else []
    rows += [(*stage, "removed") for stage in removed if stage.records or stage.deaths or round(stage.pension, 2)]
    table = pd.DataFrame([*rows, (*remaining, "total")], columns=[*Stage._fields, "kind"])
    table["pension"] = table["pension"].astype(float) if has_amounts else float("nan")
    columns = ["stage", "records", "deaths", "kind", "pension", "category", "reason"]
    return table[columns].astype({"category": "str", "reason": "str"})
