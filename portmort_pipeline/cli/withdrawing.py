"""`portmort withdraw`: take an extract or one version of it out of use, and make again what was built on it."""

from pathlib import Path

from portmort_pipeline.cli.running import print_results, run_arrivals
from portmort_pipeline.cli.screen import say
from portmort_pipeline.dates import as_date
from portmort_pipeline.report.housekeeping import checked_settings, renew_overviews
from portmort_pipeline.store.archive import versions_in_use
from portmort_pipeline.store.due import due
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.known_files import note_inbox
from portmort_pipeline.store.portfolio_names import portfolio_named
from portmort_pipeline.store.withdrawal import withdraw


def withdraw_command(folder: Path | None, portfolio: str, extract_date: str, version: int | None) -> int:
    home = Home.locate(folder)
    key = ExtractKey(portfolio_named(home.root, portfolio), as_date(extract_date))
    checked_settings(home).of(key.portfolio)
    note_inbox(home)
    for receipt in withdraw(home, key, version):
        say(f"Withdrawn: {key}, version {receipt.version}. The archive keeps {receipt.path}.")
    for receipt in versions_in_use(home, key)[-1:]:
        say(f"The latest in use is version {receipt.version}, {receipt.path.name}.")
    status = run_arrivals(home, [due(home, key.portfolio)], print_results)
    renew_overviews(home)
    return status
