"""A further file of one date either corrects the extract or completes it, as the dead do the living."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.headers import MissingColumns
from portmort_pipeline.extracts.layout import Layout
from portmort_pipeline.extracts.parts.joining import NotParts
from portmort_pipeline.extracts.reading import Extract, read_with_layout
from portmort_pipeline.store.archive import Receipt


def read_with_companions(
    received: Receipt, others: Sequence[Receipt], layout: Layout, extract_date: date
) -> tuple[Receipt, Extract]:
    """`others` are the files of the same date, newest first. Those that complete it are added to the receipt."""
    extract, joint_failure = None, None
    for other in others:
        if other.sha256 in received.hashes:
            continue
        try:
            extract = read_with_layout([*received.paths, other.path], layout, extract_date)
        except NotParts:
            continue
        except ExtractError as error:
            joint_failure = joint_failure or error
        else:
            received = replace(received, companions=(*received.companions, replace(other, companions=())))
    try:
        return received, extract or read_with_layout(received.paths, layout, extract_date)
    except MissingColumns as error:  # as a list of the living does when alone, so the real fault is the other
        raise joint_failure or error from None
