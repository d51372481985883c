"""Record what needs the user, for the index to show, and send its alert."""

from datetime import date
from pathlib import Path

from portmort_pipeline.checks.estimates import basis_drift, mortality_shock
from portmort_pipeline.checks.succession import follows_on
from portmort_pipeline.findings import Level
from portmort_pipeline.report.results import Results
from portmort_pipeline.resources import alerts
from portmort_pipeline.store.due import last_if_overdue, record_overdue
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.failures import clear_versions, record_version
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import ACCEPT_FOLDER
from portmort_pipeline.store.portfolio_names import inbox_folder


def report_outcome(run: ExtractRun, folder: Path) -> None:
    """`folder` holds the results that have just been published."""
    home, key, results = run.home, run.key, Results.in_folder(run.key, folder)
    assert run.receipt
    if results.is_blocked:
        reason = why_blocked(run, results)
        record_version(home, key, run.receipt, reason, run.conditions(run.receipt), folder)
        alerts.notify(home, alerts.BLOCKED, key, f"the extract is blocked. {reason}", f"{run.receipt.version} {reason}")
        return
    clear_versions(home, key, range(run.receipt.version + 1))
    for words in results.told(mortality_shock.name):
        alerts.notify(home, alerts.SHOCK, key, words)
    # A drift lasts, so only its first extract sends an alert.
    earlier = run.earlier_key and Results.in_folder(run.earlier_key, home.results / str(run.earlier_key))
    for words in [] if earlier and earlier.told(basis_drift.name) else results.told(basis_drift.name):
        alerts.notify(home, alerts.DRIFT, key, words)


def why_blocked(run: ExtractRun, results: Results) -> str:
    reason = " ".join(results.told(*(kinds := results.ranked(Level.BLOCKED)["kind"].tolist())))
    if kinds != [follows_on.name]:
        return reason
    folder = f"inbox/{inbox_folder(run.home.root, run.key.portfolio).name}/{ACCEPT_FOLDER}"
    return f"{reason} If it is right, run it with --accept, or move it to {folder}. If not, replace or withdraw it."


def report_if_overdue(home: Home, portfolio: str, today: date) -> None:
    record_overdue(home, portfolio, last := last_if_overdue(home, portfolio, home.settings().of(portfolio), today))
    if last:
        text = f"the next extract is overdue. This one is {(today - last.extract_date).days} days old."
        alerts.notify(home, alerts.OVERDUE, last, text, f"{today:%Y-%m}")
