"""`portmort run`: decide what to run, and hand each extract to the Dagster job."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from difflib import get_close_matches
from itertools import chain, groupby
from pathlib import Path

from portmort_pipeline.cli.process import RunFailure
from portmort_pipeline.cli.screen import StepDisplay, complain, say
from portmort_pipeline.cli.side_by_side import process_count, run_side_by_side
from portmort_pipeline.dates import as_date
from portmort_pipeline.errors import PortmortError, SettingsError, StoreError
from portmort_pipeline.extracts.parts.joining import NotParts
from portmort_pipeline.extracts.reading import read_with_layout
from portmort_pipeline.report.housekeeping import CaughtUp, catch_up, checked_settings, renew_overviews
from portmort_pipeline.resources.alerts import refuse_file, send_waiting
from portmort_pipeline.store.archive import is_in_use, versions_in_use
from portmort_pipeline.store.due import due, portfolios
from portmort_pipeline.store.failures import Failure, failures, latest_failures
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival, identify
from portmort_pipeline.store.keys import ExtractKey, folder_names, keys_in
from portmort_pipeline.store.known_files import new_files, note_inbox
from portmort_pipeline.store.lookalikes import lookalikes
from portmort_pipeline.store.portfolio_names import portfolio_named, section_of
from portmort_pipeline.store.settings import DEFAULTS

DONE, FAILED, UNUSABLE = 0, 1, 2


def warn_of_names(home: Home, new: set[str]) -> None:
    """Warn of a new portfolio that is another under a new name, and of settings that name no portfolio."""
    settings = home.settings()
    known = [name for name in portfolios(home) if any(is_in_use(home, key) for key in keys_in(home.archive, name))]
    bare = {name.casefold(): name for name in known if section_of(home.root, name, settings.portfolios) is None}
    for section in [each for each in settings.unused(known) if each not in settings.faults]:
        warning = f"Warning: the settings name portfolio '{section}', which has no extracts."
        for near in get_close_matches(section.casefold(), bare, n=1):
            warning += f" Portfolio '{bare[near]}' has no settings of its own. Were those of '{section}' meant?"
        say(warning, "yellow")
    alike = lookalikes(home, {name: keys_in(home.results, name)[::-1] for name in known}) if new else {}
    for name in sorted(new & alike.keys()):
        say(
            f"Warning: the new portfolio '{name}' has the members of '{alike[name]}'. If the two are one, use "
            f"`portmort withdraw` on it, and run the file with --portfolio.",
            "yellow",
        )


def warn_if_respelt(portfolio: str, given: str) -> None:
    """Two schemes whose names differ only in capitals would otherwise be mixed without a word."""
    if portfolio not in given and portfolio.casefold() in given.casefold():
        say(
            f"Warning: '{given}' is taken as portfolio '{portfolio}', as capitals do not count. If it is another "
            "portfolio, give it another name.",
            "yellow",
        )


def run_command(
    folder: Path | None, files: Sequence[Path], portfolio: str | None, extract_date: str | None, accept: bool = False
) -> int:
    if extract_date is not None and (not (files or accept) or (len(files) > 1 and portfolio is None)):
        raise SettingsError(
            "--extract-date goes with exactly one file, or with --portfolio and the files of one extract. For several "
            "extracts, put each date in its file's name."
        )
    home, as_typed = Home.locate(folder), portfolio
    if portfolio is not None:
        portfolio = portfolio_named(home.root, portfolio)
        warn_if_respelt(portfolio, as_typed or "")
    given_date = None if extract_date is None else as_date(extract_date)
    if fault := checked_settings(home).faults.get(DEFAULTS):
        raise SettingsError(fault)
    caught_up, before = catch_up(home), folder_names(home.archive)
    note_inbox(home)
    for key in caught_up.published:
        print_results(home, key)
    for failure in caught_up.withdrawn:
        say(f"{failure.file} has been taken out of the inbox, so it is withdrawn from {failure.key}.")
    if files:
        status = _run_files(home, files, portfolio, given_date, accept)
    else:
        accepted = _one_to_accept(home, portfolio, given_date) if accept else None
        status = _run_pending(home, portfolio, caught_up, accepted)
    warn_of_names(home, folder_names(home.archive) - before)
    for warning in send_waiting(home, at_once=True):
        say(f"Warning: {warning}", "yellow")
    return status


def run_arrivals(
    home: Home, portfolios: Iterable[Iterable[Arrival]], report: Callable[[Home, ExtractKey], None]
) -> int:
    """The extracts of each portfolio run in the order given. One that fails does not hold up the rest."""
    status, display = DONE, StepDisplay()
    known = failures(home)

    def announced(arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
        for arrival in arrivals:
            display.expect(str(arrival.key))
            yield arrival

    firsts = [(first, rest) for rest in map(iter, portfolios) if (first := next(rest, None))]
    queues = [announced(chain([first], rest)) for first, rest in firsts]
    processes = process_count([_file_size(home, first) for first, _ in firsts])
    runs = run_side_by_side(home, queues, processes) if processes > 1 else _run_in_turn(home, chain(*queues))
    with display.shown(), closing(runs):
        for arrival, failure in runs:
            with display.after(str(arrival.key)):
                if failure is None:
                    report(home, arrival.key)
                elif _was_blocked_so(arrival, failure, known):
                    say(f"{arrival.key} is still {failure.message}", "yellow")
                else:
                    if failure.blocked_results:
                        print_results(home, arrival.key, failure.blocked_results)
                    complain(f"{arrival.key}: {failure.message}")
                    status = max(status, UNUSABLE if failure.bad_input else FAILED)
    return status


def _was_blocked_so(arrival: Arrival, failure: RunFailure, known: Sequence[Failure]) -> bool:
    """Return whether it has been blocked for this reason before."""
    reasons = tuple(each.reason for each in known if each.key == arrival.key and each.blocked_results)
    return not arrival.path and failure.message.endswith(reasons)


def by_portfolio(arrivals: Iterable[Arrival]) -> list[list[Arrival]]:
    """Return each portfolio's arrivals, oldest first."""
    in_order = sorted(arrivals, key=lambda each: each.key)
    return [list(own) for _, own in groupby(in_order, lambda each: each.key.portfolio)]


def _run_in_turn(home: Home, arrivals: Iterable[Arrival]) -> Generator[tuple[Arrival, RunFailure | None], None, None]:
    for arrival in arrivals:
        from portmort_pipeline.cli.execution import execute  # imports Dagster, which an idle run can do without

        yield arrival, execute(home, arrival)


def _file_size(home: Home, arrival: Arrival) -> int:
    paths = [arrival.path] if arrival.path else (home.archive / str(arrival.key)).glob("*/*")
    return max((path.stat().st_size for path in paths if path.is_file()), default=0)


def print_results(home: Home, key: ExtractKey, blocked_results: Path | None = None) -> None:
    from portmort_pipeline.cli.printout import print_summary  # slow to import, so other processes start first

    print_summary(home, key, blocked_results)


def _run_files(
    home: Home, files: Sequence[Path], portfolio: str | None, extract_date: date | None, accept: bool
) -> int:
    status, seen = DONE, dict[ExtractKey, Arrival]()
    for path in files:
        try:
            arrival = _identified(home, path, portfolio, extract_date)
        except PortmortError as error:
            complain(str(error))
            status = UNUSABLE
            continue
        first = seen.setdefault(arrival.key, replace(arrival, accepted=accept or arrival.accepted))
        if arrival.path and arrival.path not in (first.path, *first.others):
            seen[arrival.key] = replace(first, others=(*first.others, arrival.path))
    for arrival in [each for each in seen.values() if each.others]:
        _require_one_extract(home, arrival)
    names = sorted({key.portfolio for key in seen})
    for fault in {*home.settings().faults.values()} if names else ():
        say(f"Warning: {fault}", "yellow")
    status = max(status, run_arrivals(home, by_portfolio(seen.values()), print_results))
    if stale := [each.key for name in names for each in due(home, name) if each.key not in seen]:
        say(f"Out of date: {', '.join(map(str, stale))}. `portmort run` with no file refreshes them.", "yellow")
    return status


def _require_one_extract(home: Home, arrival: Arrival) -> None:
    paths = [*filter(None, [arrival.path]), *arrival.others]
    try:
        read_with_layout(paths, home.settings().of(arrival.key.portfolio).layout, arrival.key.extract_date)
    except NotParts:
        raise SettingsError(f"{paths[0]} and {paths[-1]} are both {arrival.key}. Give only the right one.") from None


def _run_pending(home: Home, portfolio: str | None, caught_up: CaughtUp, accepted: Arrival | None = None) -> int:
    """Run whatever is new in the inbox, and whatever is stale."""
    settings, (arrivals, status) = home.settings(), _new_arrivals(home, portfolio)
    if accepted:
        arrivals = [accepted, *(each for each in arrivals if each.path != accepted.path)]
    for fault in [settings.fault_of(portfolio)] if portfolio else settings.faults.values():
        if fault:
            complain(fault)
            status = UNUSABLE
    names = [name for name in portfolios(home, arrivals) if portfolio in (None, name) and not settings.fault_of(name)]
    for key, reason in caught_up.held.items():
        if key.portfolio in names:
            complain(f"{key}: {reason}")
            status = max(status, FAILED)
    pending, waiting = [], latest_failures(home)
    for name in names:
        own = (each for each in due(home, name, arrivals) if each.path or each.key not in caught_up.held)
        try:
            if first := next(own, None):
                pending.append(chain([first], own))
        except StoreError as error:
            complain(str(error))
            status = UNUSABLE
    if pending:
        status = max(status, run_arrivals(home, pending, print_results))
        renew_overviews(home)
        return status

    from portmort_pipeline.report.publish import refresh_overviews

    refresh_overviews(home)  # the home may have been moved
    if status == DONE and not caught_up.published:
        say(f"Nothing is new or stale. Put extracts in {home.inbox / (portfolio or '<portfolio>')}, or name a file.")
    for each in [each for each in waiting if each.key and each.portfolio in names]:
        say(f"{each.key} is still {'blocked' if each.blocked_results else 'unfinished'}: {each.reason}", "yellow")
    return status


def _new_arrivals(home: Home, portfolio: str | None) -> tuple[list[Arrival], int]:
    arrivals, status, settings = [], DONE, home.settings()
    for name, path in new_files(home):
        if portfolio in (None, name) and not settings.fault_of(name):
            try:
                arrivals.append(_identified(home, path, None, None))
            except PortmortError as error:
                complain(str(error))
                refuse_file(home, name, path, str(error))
                status = UNUSABLE
    return arrivals, status


def _one_to_accept(home: Home, portfolio: str | None, extract_date: date | None) -> Arrival:
    """Return the blocked extract, or with none the new file. To accept several at once would hide a wrong one."""
    blocked = [each.key for each in latest_failures(home, portfolio or "*") if each.blocked_results and each.key]
    found = [Arrival(key, versions_in_use(home, key)[-1].path) for key in blocked] or _new_arrivals(home, portfolio)[0]
    if len(found := [each for each in found if extract_date in (None, each.key.extract_date)]) != 1:
        which = f"Choose one of {', '.join(str(each.key) for each in found)}" if found else "No such extract is blocked"
        raise SettingsError(f"--accept is for one extract. {which}: give its file, or --portfolio and --extract-date.")
    return replace(found[0], accepted=True)


def _identified(home: Home, path: Path, portfolio: str | None, extract_date: date | None) -> Arrival:
    arrival = identify(home, path, portfolio, extract_date)
    home.settings().of(arrival.key.portfolio)  # raises its fault
    warn_if_respelt(arrival.key.portfolio, portfolio or f"{path.parent.name}/{path.name}")
    return arrival
