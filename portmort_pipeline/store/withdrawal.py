"""Take files out of use. The archive keeps them, and whatever was built on them goes stale."""

from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from portmort_pipeline.errors import ExtractError, FileHeld, SettingsError
from portmort_pipeline.store import failures
from portmort_pipeline.store.archive import WITHDRAWN, Receipt, file_hash, keys_in_use, mark, versions_in_use
from portmort_pipeline.store.digest_keys import forget_key
from portmort_pipeline.store.files import remove
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import inbox_files, is_of
from portmort_pipeline.store.keys import ExtractKey, keys_in
from portmort_pipeline.store.superseding import Issue, complete_issues, retire_results


def withdraw(home: Home, key: ExtractKey, version: int | None = None) -> list[Receipt]:
    """Withdraw one version, or all, and return them."""
    with home.locked(str(key)):
        in_use = versions_in_use(home, key)
        if not (going := [each for each in in_use if version in (None, each.version)]):
            raise SettingsError(_nothing_to_withdraw(home, key, in_use))
        standing = Issue.at(home.results / str(key))
        sources = {standing.manifest.get("input_file"), *standing.manifest.get("companion_files", ())}
        is_source = any(each.path.relative_to(home.root).as_posix() in sources for each in going)
        if is_retired := standing.folder.exists() and (is_source or going == in_use):
            retire_results(home, key, f"{' and '.join(dict.fromkeys(each.path.name for each in going))} was withdrawn")
        complete = [
            each for each in keys_in(home.results, key.portfolio) if Issue.at(home.results / str(each)).is_complete
        ]
        for receipt in going:
            mark(home, receipt, WITHDRAWN)
            if not complete or (is_retired and standing.is_complete and complete[0] > key):  # all will be made again
                forget_key(home, key.portfolio, receipt.path)
        if going == in_use:
            remove(home.work / str(key))
    failures.clear_versions(home, key, [each.version for each in going])
    for overview in (home.index, home.database):
        home.mark_behind(overview)
    return going


def forget_removed_files(home: Home) -> list[failures.Failure]:
    """Clear the failures whose files have left the inbox, and return them. One that gave no results is withdrawn."""
    forgotten = []
    for failure in failures.failures(home):
        if not failure.inbox_path or (home.inbox / failure.inbox_path).exists() or not home.inbox.is_dir():
            continue
        if (key := failure.key) is None:
            failures.clear(home, failure)
            continue
        receipt = next((each for each in versions_in_use(home, key) if each.version == failure.version), None)
        if receipt is None or failure.conditions is None or _has_served(home, key, receipt):
            continue
        if moved := _moved_to(home, key, receipt):
            failures.save(home, replace(failure, inbox_path=home.within_inbox(moved)))
            continue
        with suppress(FileHeld):  # it is tried again at the next look
            withdraw(home, key, receipt.version)
            forgotten.append(failure)
    return forgotten


def _has_served(home: Home, key: ExtractKey, receipt: Receipt) -> bool:
    return any(each.manifest["input_sha256"] == receipt.sha256 for each in complete_issues(home, key))


def _moved_to(home: Home, key: ExtractKey, receipt: Receipt) -> Path | None:
    size = receipt.path.stat().st_size
    for path in inbox_files(home):
        with suppress(OSError, ExtractError):
            if path.stat().st_size == size and is_of(home, path, key) and file_hash(path) == receipt.sha256:
                return path
    return None


def _nothing_to_withdraw(home: Home, key: ExtractKey, in_use: list[Receipt]) -> str:
    if in_use:
        listed = ", ".join(f"{each.version} ({each.path.name})" for each in in_use)
        return f"{key} has no such version in use. It has {listed}."
    if dates := [str(each.extract_date) for each in keys_in_use(home, key.portfolio)]:
        return f"{key.portfolio} has no extract of {key.extract_date} in use. Its latest are {', '.join(dates[-12:])}."
    return f"There is no portfolio '{key.portfolio}' with an extract in use in {home.root}."
