"""portmort.toml: how the home is run, the defaults, and the settings of each portfolio."""

import hashlib
import io
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import tomlkit
from pydantic import BaseModel, ConfigDict, Field, field_validator

from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.options import parse_options, recording_files
from portmort_pipeline.store.notify_addresses import services_at
from portmort_pipeline.store.portfolio_names import section_of

_CERTIFICATE_RULES = {"required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE"}


class Automation(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    cron: str = "0 6 1 * *"
    """When the schedule runs."""
    time_zone: str = "UTC"
    """Of the schedule."""
    settle_seconds: int = Field(10, ge=1, le=3600)
    """A file in the inbox is run once it has been unchanged for so long."""
    webhook: str | None = Field(None, repr=False)
    """An address to POST each alert to."""
    notify: tuple[str, ...] = Field((), repr=False)
    """Addresses of email or chat to send each alert to."""

    @field_validator("cron")
    @classmethod
    def _has_five_fields(cls, cron: str) -> str:
        if cron != cls.model_fields["cron"].default:
            import dagster as dg  # slow to import, and only its verdict counts

            try:
                dg.ScheduleDefinition(cron_schedule=cron, job_name="any")
            except dg.DagsterInvalidDefinitionError:
                raise ValueError('give the minute, hour, day, month and weekday, as in "0 6 1 * *"') from None
        return cron

    @field_validator("time_zone")
    @classmethod
    def _exists(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"there is no time zone '{name}'. Give one such as \"Europe/London\"") from None
        return name

    @field_validator("webhook")
    @classmethod
    def _is_a_web_address(cls, address: str | None) -> str | None:
        if address is not None and not address.startswith(("http://", "https://")):
            raise ValueError("give an address that starts with https:// or http://")
        return address

    @field_validator("notify", mode="before")
    @classmethod
    def _one_address_needs_no_list(cls, addresses: Any) -> Any:
        return addresses if isinstance(addresses, list | tuple) else [addresses]

    @field_validator("notify")
    @classmethod
    def _apprise_can_use(cls, addresses: tuple[str, ...]) -> tuple[str, ...]:
        for number, address in enumerate(addresses, 1):
            try:
                services_at(address)
            except ValueError as error:
                raise ValueError(f"address {number} {error}") from None
        return addresses


class Cluster(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    broker: str = Field(pattern="^rediss?://", repr=False)
    """The address of Redis."""
    postgres: str = Field(pattern=r"^postgresql(\+psycopg2)?://", repr=False)
    """The address of the database for Dagster's record."""
    concurrent_runs: int = Field(8, ge=1)
    """The most runs at once."""
    retry_after_seconds: int = Field(900, ge=5)
    """Then a dead worker's step goes to another. Keep it above the longest step."""

    @field_validator("broker")
    @classmethod
    def _verifies_by_default(cls, address: str) -> str:
        """Verify the broker's certificate.

        Without ssl_cert_reqs, Celery's backend refuses a rediss:// address and its broker trusts any certificate.
        """
        if not address.startswith("rediss://"):
            return address
        rules = parse_qs(address.partition("?")[2]).get("ssl_cert_reqs", [])
        if not set(rules) <= _CERTIFICATE_RULES:
            raise ValueError("ssl_cert_reqs must be required, optional or none. Leave it out to verify the certificate")
        return address if rules else f"{address}{'&' if '?' in address else '?'}ssl_cert_reqs=required"


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid")

    defaults: dict[str, Any] = {}
    portfolios: dict[str, dict[str, Any]] = {}
    automation: Automation = Automation()
    cluster: Cluster | None = None


DEFAULTS = ""  # among the names of sections


@dataclass(frozen=True)
class Settings:
    """A fault in one portfolio's section stops only that portfolio."""

    written: dict[str, dict[str, Any]]  # each section, with the defaults beneath it
    parsed: dict[str, PortfolioSettings]
    faults: dict[str, str]
    automation: Automation
    cluster: Cluster | None
    home: Path
    named_files: dict[Path, bytes]

    @property
    def portfolios(self) -> list[str]:
        return [name for name in self.written if name != DEFAULTS]

    def of(self, portfolio: str) -> PortfolioSettings:
        if fault := self.fault_of(portfolio):
            raise SettingsError(fault)
        return self.parsed[self._section(portfolio)]

    def fault_of(self, portfolio: str) -> str | None:
        return self.faults.get(DEFAULTS) or self.faults.get(self._section(portfolio))

    def unused(self, portfolios: Iterable[str]) -> list[str]:
        """Return the sections that none of these portfolios takes."""
        return sorted({*self.portfolios} - {*map(self._section, portfolios)}) if self.portfolios else []

    def as_zip(self, portfolio: str) -> bytes:
        """Return a portmort.toml for this portfolio alone, with the files that it names, and with no addresses."""
        files = {}

        def relocated(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: relocated(each) for key, each in value.items()}
            if isinstance(value, list):
                return [*map(relocated, value)]
            if isinstance(value, str) and (content := self.named_files.get(self.home / value)) is not None:
                files[name := f"files/{hashlib.sha256(content).hexdigest()[:8]}/{Path(value).name}"] = content
                return name
            return value

        files["portmort.toml"] = tomlkit.dumps({"defaults": relocated(self.written[self._section(portfolio)])}).encode()
        with ZipFile(packed := io.BytesIO(), "w") as bundle:
            for name, content in files.items():
                bundle.writestr(ZipInfo(name), content, ZIP_DEFLATED)
        return packed.getvalue()

    def with_population_of(self, bundle: ZipFile, portfolio: str) -> "Settings":
        """Return them with this portfolio's population_deaths read from what `as_zip` made."""
        section, series = self._section(portfolio), self.of(portfolio).population_deaths
        assert series is not None
        issued = tomllib.loads(bundle.read("portmort.toml").decode())["defaults"]["population_deaths"]
        with recording_files() as files:
            files |= self.named_files
            files[self.home / series.file] = bundle.read(issued if isinstance(issued, str) else issued["file"])
            own = parse_options(PortfolioSettings, self.written[section], folder=self.home)
        return replace(self, parsed=self.parsed | {section: own}, named_files=files)

    def _section(self, portfolio: str) -> str:
        return section_of(self.home, portfolio, self.portfolios) or DEFAULTS


@dataclass(frozen=True)
class _Parsed:
    settings: Settings
    text: str

    def is_current(self, text: str) -> bool:
        """Compare the files by content, as an edit can leave a file's size and time as they were."""
        files = self.settings.named_files
        with suppress(OSError):
            is_same = text == self.text and all(path.read_bytes() == was for path, was in files.items())
            return is_same and not self.settings.faults  # a file that was missing may have come
        return False


_last_parsed: dict[Path, _Parsed] = {}


def load_settings(path: Path) -> Settings:
    """They are parsed again only when the file, or one that it names, has changed."""
    try:
        text = path.read_text("utf-8-sig") if path.exists() else ""
        if (parsed := _last_parsed.get(path)) is None or not parsed.is_current(text):
            parsed = _last_parsed[path] = _Parsed(_parse(text, path), text)
        return parsed.settings
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, SettingsError, OSError) as error:
        raise SettingsError(f"{path}: {error}") from None


def _parse(text: str, path: Path) -> Settings:
    """Every portfolio is checked, so that a slip is found at once and not in the month it first matters."""
    file, parsed, faults = parse_options(_File, tomllib.loads(text)), {}, dict[str, str]()
    written = {DEFAULTS: file.defaults} | {
        name: _over_defaults(own, file.defaults) for name, own in file.portfolios.items()
    }
    with recording_files() as named_files:
        for name, values in written.items():
            try:
                where = "defaults" if name == DEFAULTS else f"portfolios.{name}"
                parsed[name] = parse_options(PortfolioSettings, values, where, path.parent)
            except SettingsError as error:
                faults[name] = f"{path}: {error}"
                if name == DEFAULTS:
                    break
    return Settings(written, parsed, faults, file.automation, file.cluster, path.parent, named_files)


def _over_defaults(own: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Merge the settings.

    A portfolio's mappings and models add to the default ones; its other settings replace them.
    """
    tables = [key for key in own if isinstance(own[key], dict) and isinstance(defaults.get(key), dict)]
    return defaults | own | {key: defaults[key] | own[key] for key in tables}
