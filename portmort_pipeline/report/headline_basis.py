"""The basis and the reserve that every page leads with."""

from dataclasses import dataclass

import pandas as pd

from portmort_pipeline.analysis.ranking import figures_of
from portmort_pipeline.basis.bases import MODEL, assumptions
from portmort_pipeline.basis.movement import has_amounts, headline_row
from portmort_pipeline.basis.papers.weaknesses import incredible_old_age
from portmort_pipeline.basis.tables.groups import EVERYONE
from portmort_pipeline.extracts.columns.terms import BY_FREQUENCY
from portmort_pipeline.extracts.parts.term_columns import unvalued_columns
from portmort_pipeline.extracts.reconciliation import NOT_STUDIED
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.report.results import Results

_GROUPS = {"M": "men", "F": "women", EVERYONE: "all members"}


@dataclass(frozen=True)
class HeadlineBasis:
    valuation: pd.Series  # its row of `valuations`
    rates: pd.DataFrame  # by group and age

    @classmethod
    def of(cls, results: Results) -> "HeadlineBasis | None":
        return results.derived("headline basis", lambda: cls._find(results))

    @classmethod
    def _find(cls, results: Results) -> "HeadlineBasis | None":
        """A model of the papers' that is wild in old age is not offered at all."""
        if (row := headline_row(results["valuations"])) is None:
            return None
        if pd.notna(row["model"]) and incredible_old_age(results["basis"]):
            return None
        return cls(row, results.rows("table_rates", basis=row["basis"], projection=row["projection"]))

    @property
    def is_on_tables(self) -> bool:
        return bool(self.valuation["basis"] != MODEL)

    @property
    def figures(self) -> tuple[Figure, ...]:
        return figures_of(self.valuation)

    @property
    def in_money(self) -> bool:
        return has_amounts(self.valuation)

    @property
    def at_65(self) -> pd.DataFrame:
        return self.rates[self.rates["age"] == 65]

    @property
    def assumptions(self) -> str:
        return assumptions(
            self.valuation["discount_rate"], self.valuation["improvement"], self.valuation.get("escalation")
        )

    @property
    def omissions(self) -> str:
        """What the reserve lacks, in a few words to set beside it."""
        lacks = {
            "No discount": not self.valuation["discount_rate"],
            "No improvement": pd.isna(self.valuation["improvement"]),
        }
        return ", ".join(words for words, is_lacking in lacks.items() if is_lacking).capitalize()


def group_name(group: str) -> str:
    return _GROUPS.get(group, group)


def beside_the_reserve(results: Results) -> list[str]:
    """Return sentences on how the amounts were read, who is left out by design, and what else may change the money."""
    stages = results.rows("reconciliation", category=NOT_STUDIED)
    counts = "; ".join(f"{row.reason}: {row.records:,}" for row in stages.itertuples())
    by_frequency = "Each amount in the file is taken as one payment, and made yearly by its frequency."
    sentences = [
        by_frequency if len(results.rows("findings", kind=BY_FREQUENCY)) else "",
        counts and f"The study and the reserve leave out {stages['records'].sum():,} records ({counts}).",
        unvalued_columns(results["reading"]),
    ]
    return list(filter(None, sentences))
