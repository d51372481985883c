"""Bring the home up to date between runs: publish results that were kept ready, clear alarms, and renew the index."""

from contextlib import suppress
from dataclasses import dataclass, field

from portmort_pipeline.errors import FileHeld, PortmortError, SettingsError, StoreError
from portmort_pipeline.resources import alerts
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.failures import Failure
from portmort_pipeline.store.files import is_open
from portmort_pipeline.store.home import Home, Memory
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.publishing import publish_ready, ready_keys
from portmort_pipeline.store.settings import DEFAULTS, Settings
from portmort_pipeline.store.withdrawal import forget_removed_files


@dataclass
class CaughtUp:
    published: list[ExtractKey] = field(default_factory=list)
    held: dict[ExtractKey, str] = field(default_factory=dict)  # with the reason; running these again would gain nothing
    withdrawn: list[Failure] = field(default_factory=list)  # those whose files were taken out of the inbox


def catch_up(home: Home, wait: bool = True) -> CaughtUp:
    """Bring the home up to date. With nothing held up this is quick, so the sensor can call it at every tick."""
    outcome = CaughtUp(withdrawn=forget_removed_files(home))
    for key in ready_keys(home):
        try:
            published = publish_ready(home, key, wait)
        except FileHeld as error:
            outcome.held[key] = str(error)
            continue
        except (PortmortError, OSError):
            continue  # such as bad settings or a damaged manifest, which a run of the extract reports
        for overview in (home.index, home.database):
            home.mark_behind(overview)
        if published:
            from portmort_pipeline.report.alerting import report_outcome  # slow to import, and seldom needed

            outcome.published.append(key)
            report_outcome(ExtractRun(home, key), home.results / str(key))
    renew_overviews(home)
    return outcome


def checked_settings(home: Home) -> Settings:
    """Return the settings. Any change in what is wrong with them goes to the index, and each fault is alerted."""
    try:
        settings = home.create().settings()
    except SettingsError as error:
        if home.work.is_dir():
            _note_settings(home, {DEFAULTS: str(error)}, [])
        raise
    _note_settings(home, settings.faults, settings.portfolios)
    return settings


def _note_settings(home: Home, faults: dict[str, str], sections: list[str]) -> None:
    memory = Memory(home, "settings", list[str])
    if memory.value != (state := [*faults.values(), *sections]):
        for section, fault in faults.items():
            alerts.notify(home, alerts.FAILED, section, f"nothing can be run. {fault}", fault)
        with suppress(OSError, StoreError):  # a full disk is for a run to report
            home.mark_behind(home.index, bool(faults) or home.index.exists())
            memory.value = state
            memory.save()
            renew_overviews(home)


def renew_overviews(home: Home) -> None:
    """Renew the index and the database, if one is behind and is not open."""
    if any(home.is_behind(overview) and not is_open(overview) for overview in (home.index, home.database)):
        from portmort_pipeline.report.publish import refresh_overviews

        refresh_overviews(home)
