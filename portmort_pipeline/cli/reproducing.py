"""`portmort reproduce`: make an issued set of results again in a new home, and compare the figures."""

import math
from pathlib import Path
from zipfile import ZipFile

from portmort_pipeline import __version__
from portmort_pipeline.cli.running import DONE, FAILED, run_arrivals
from portmort_pipeline.cli.screen import complain, say
from portmort_pipeline.errors import SettingsError, StoreError
from portmort_pipeline.report.key_figures import key_figures
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.archive import file_hash
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import SETTINGS, lineage_of
from portmort_pipeline.store.superseding import Issue, complete_issues

_TOLERANCE = 1e-6  # another machine may round differently


def reproduce_command(folder: Path | None, results: Path, to: Path) -> int:
    home, new, issue = Home.locate(folder), Home.locate(to), Issue.at(results)
    if not issue.is_complete:
        raise SettingsError(f"{results} holds no complete results. Give a folder such as results/scheme/2025-06-01.")
    if new.root.exists() and (not new.root.is_dir() or any(new.root.iterdir())):
        raise SettingsError(f"{to} is not an empty folder. Give a new one with --to.")
    chain = [(each, _arrival(home, each)) for each in _lineage(home, issue)]
    new.create()
    for each, arrival in chain:
        with ZipFile(each.folder / SETTINGS) as settings:
            settings.extractall(new.root)
        if status := run_arrivals(new, [[arrival]], lambda _, key: say(f"Made {key} again.")):
            return status
    return _compare(arrival.key, issue.folder, new.results / str(arrival.key))


def _lineage(home: Home, issue: Issue) -> list[Issue]:
    """Return the sets on which this one was built, as they then stood, and itself last."""
    chain = [issue]
    while earlier := chain[0].manifest["earlier_extract"]:
        key = ExtractKey.parse(f"{issue.manifest['portfolio']}/{earlier['extract_date']}")
        found = [each for each in complete_issues(home, key) if lineage_of(each.manifest) == earlier["fingerprint"]]
        if not found:
            raise StoreError(f"They were built on results of {key} that {home.root} lacks. Check --home.")
        chain.insert(0, found[-1])
    return chain


def _arrival(home: Home, issue: Issue) -> Arrival:
    manifest = issue.manifest
    if (release := manifest["package_version"]) != __version__:
        remedy = "Install that release to reproduce them"
        remedy += (
            "" if (issue.folder / SETTINGS).exists() else ", and run the files and settings in their manifest.json"
        )
        raise StoreError(f"The results in {issue.folder} were made by portmort {release}. {remedy}.")
    path, *others = (home.root / name for name in (manifest["input_file"], *manifest["companion_files"]))
    if file_hash(path) != manifest["input_sha256"]:
        raise StoreError(f"{path} has been altered in the archive. Restore it.")
    key = ExtractKey.parse(f"{manifest['portfolio']}/{manifest['extract_date']}")
    return Arrival(key, path, manifest["accepted"], tuple(others))


def _compare(key: ExtractKey, issued: Path, made: Path) -> int:
    then, now = (key_figures(Results.in_folder(key, folder)) for folder in (issued, made))
    say(f"\n{'':<52}{'Issued':>20}{'Reproduced':>20}", "bold")
    differing = []
    for name, figure in (then | now).items():
        values = [each[name].value if name in each else math.nan for each in (then, now)]
        say(f"{figure.label:<52}{values[0]:>20,.4f}{values[1]:>20,.4f}")
        if not math.isclose(*values, rel_tol=_TOLERANCE):
            differing.append(figure.label)
    if differing:
        complain(f"These differ from the figures issued: {'; '.join(differing)}.")
        return FAILED
    say(f"Every figure is reproduced. The whole results are in {made}.", "green")
    return DONE
