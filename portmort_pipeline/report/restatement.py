"""What a summary says when it replaces one that was issued: why, and which figures moved."""

from contextlib import suppress
from datetime import datetime

from portmort_pipeline.report.key_figures import KeyFigure, key_figures, tiles
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.superseding import Manifest, complete_issues, what_changed
from portmort_pipeline.wording import long_date


def restatement(run: ExtractRun, results: Results, manifest: Manifest) -> str | None:
    if results.is_blocked or not (issues := complete_issues(run.home, run.key)):
        return None
    if (last := issues[-1]).has_inputs_of(manifest) and last.manifest == run.standing:
        return last.manifest.get("restated")
    issued = long_date(datetime.fromisoformat(last.issued).astimezone().date())
    words = f"These results replace those issued on {issued}, because {what_changed(last.manifest, manifest)}."
    with suppress(OSError, ValueError, KeyError):  # damaged results are no reason to withhold sound ones
        words += f" {_moves(key_figures(Results.in_folder(run.key, last.folder)), key_figures(results))}"
    return words


def _moves(then: dict[str, KeyFigure], now: dict[str, KeyFigure]) -> str:
    leading = [name for name in then | now if any(each.get(name) in tiles(each) for each in (then, now))]
    names = dict.fromkeys(["reserve", *leading, "lives", "deaths"])
    moves = [_move(then.get(name), now.get(name)) for name in names]
    return " ".join(filter(None, moves)) or "None of the main figures has moved."


def _move(then: KeyFigure | None, now: KeyFigure | None) -> str:
    if now is None:
        return f"{then.label}: was {then.shown}, and is no longer given." if then else ""
    if then is None:
        return f"{now.label}: was not given, and is now {now.shown}."
    change = now.value / then.value - 1 if then.unit == "money" and then.value else 0
    if then.shown == now.shown and abs(change) < 0.00005:
        return ""
    return f"{now.label}: from {then.shown} to {now.shown}" + f" ({change:+.2%})" * bool(change) + "."
