"""Why the run of an extract ended without its results."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class RunFailure:
    message: str
    blocked_results: Path | None = None
    bad_input: bool = False
