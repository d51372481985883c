"""What was decided in reading a file, so that the user can see it and fix it in the settings."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from portmort_pipeline.findings import Finding, Owner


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
