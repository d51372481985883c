"""The lives and their study, from what an expectation on the `lives` table is given."""

from datetime import date
from typing import Any

import pandas as pd

from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.study.period import Study, find_study


def studied(lives: pd.DataFrame, extract_date: date | None, study: dict[str, Any] | None) -> tuple[Lives, Study]:
    """The pipeline gives the study that it has stored. The extract date is by default the last exit."""
    if lives.empty:
        raise NotApplicable("no life was observed")
    if study:
        given = Study.model_validate(study)
        return Lives(lives, given.extract_date), given
    whole = Lives(lives, extract_date or lives["exit_date"].max().date())
    return whole, find_study(whole)
