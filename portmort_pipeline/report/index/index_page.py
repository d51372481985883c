"""A row for each portfolio, with those that need attention first."""

from collections import defaultdict
from contextlib import suppress
from datetime import date
from itertools import groupby

from portmort_pipeline.errors import PortmortError, SettingsError
from portmort_pipeline.report.index.portfolio_rows import COLUMNS, Alarm, Rows, portfolio_rows
from portmort_pipeline.report.rendering import render
from portmort_pipeline.store.archive import is_in_use
from portmort_pipeline.store.failures import Failure, latest_failures
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import files_waiting
from portmort_pipeline.store.keys import ExtractKey, folder_names, keys_in
from portmort_pipeline.store.lookalikes import lookalikes
from portmort_pipeline.store.memory import Memory
from portmort_pipeline.store.overdue import was_overdue
from portmort_pipeline.store.ready_results import ready_keys
from portmort_pipeline.store.settings import DEFAULTS

_MOST_FILES_TOLD = 5


def index_page(home: Home) -> str:
    """Every run renews it, so the rows of the other portfolios are remembered."""
    published = keys_in(home.results)
    extracts = {name: list(keys)[::-1] for name, keys in groupby(published, lambda key: key.portfolio)}
    alarms = _alarms_about_files(home, published)
    for name, other in lookalikes(home, extracts).items():
        alarms[name].append(Alarm(f"Has the members of '{other}'", "If the two are one portfolio, withdraw this one."))
    for last in map(ExtractKey.parse, was_overdue(home)):
        if last in extracts.get(last.portfolio, ()) and not _has_later(extracts[last.portfolio], last):
            alarms[last.portfolio].append(Alarm("No new file: the next extract is overdue"))
    names = sorted({*extracts, *(name for name in alarms if alarms[name]), *folder_names(home.superseded)})
    fault, unused = _add_faults_in_settings(home, names, alarms)

    memory = Memory(home, "index", dict[str, Rows])
    last_rows, memory.value = memory.value, {}
    for name in sorted({*names, *(name for name in alarms if alarms[name])}):
        memory.value[name] = portfolio_rows(home, name, extracts.get(name, []), alarms[name], last_rows.get(name))
    with suppress(PortmortError):  # a full disk is for the run to report
        memory.save()
    portfolios = sorted(memory.value.values(), key=lambda each: (-each.alarms, not each.warnings))
    return render("index.html", portfolios=portfolios, columns=COLUMNS, fault=fault, unused=unused)


def _has_later(keys: list[ExtractKey], last: ExtractKey) -> bool:
    return any(last.extract_date < key.extract_date <= date.today() for key in keys)


def _alarms_about_files(home: Home, published: list[ExtractKey]) -> dict[str, list[Alarm]]:
    failed, alarms = latest_failures(home), defaultdict(list)
    for failure in failed:
        alarms[failure.portfolio].append(_alarm(failure))
    told_files, waiting = {each.inbox_path for each in failed}, defaultdict[str, list[str]](list)
    for name, paths in files_waiting(home).items():
        waiting[name] += [path.name for path in paths if home.within_inbox(path) not in told_files]
    unpublished = {key for key in {*keys_in(home.archive)} - {*published} if is_in_use(home, key)}
    for key in sorted({*unpublished, *ready_keys(home)} - {each.key for each in failed}):
        waiting[key.portfolio].append(f"The extract of {key.extract_date}")
    for name, files in waiting.items():
        alarms[name] += [Alarm(f"{file} waits to be run") for file in files]
    for own in alarms.values():
        if (untold := len(own) - _MOST_FILES_TOLD) > 1:
            own[_MOST_FILES_TOLD:] = [Alarm(f"{untold:,} more files have failed, or wait to be run")]
    return alarms


def _alarm(failure: Failure) -> Alarm:
    what = f"{failure.file} {'is blocked' if failure.blocked_results else 'has failed'}"
    reason = failure.reason.removeprefix(f"{failure.file}: ")
    return Alarm(what, reason[:1].upper() + reason[1:], failure.blocked_results)


def _add_faults_in_settings(
    home: Home, portfolios: list[str], alarms: dict[str, list[Alarm]]
) -> tuple[str | None, list[str]]:
    """Return any fault that stops every portfolio, and the sound sections that no portfolio takes."""
    try:
        settings = home.settings()
    except SettingsError as error:
        return str(error), []
    if DEFAULTS in settings.faults:
        return settings.faults[DEFAULTS], []
    unused = settings.unused(name for name in portfolios if alarms[name] or keys_in(home.results, name))
    for name in {*portfolios, *unused} if settings.faults else ():
        if fault := settings.fault_of(name):
            alarms[name].insert(0, Alarm("Its settings have a fault, so nothing is run", fault))
    return None, [name for name in unused if name not in settings.faults]
