"""What was decided in reading a file, so that the user can see it and fix it in the settings."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass
class Decisions:
    told: list[tuple[str, str, bool]] = field(default_factory=list)
    settings: dict[str, str | dict[str, str]] = field(default_factory=dict)  # that would make the same decisions
    questions: list[str] = field(default_factory=list)  # lines of settings that the user must complete

    def tell(self, topic: str, decision: str, renamed: bool = False) -> None:
        """`renamed` marks a column whose header is not portmort's own name for it."""
        self.told.append((topic, decision, renamed))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.told, columns=["topic", "decision", "renamed"])
