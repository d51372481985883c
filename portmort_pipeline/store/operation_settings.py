"""How a home is run. None of this changes a result, so none of it makes one stale or reaches a manifest."""

from typing import Any
from urllib.parse import parse_qs
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ConfigDict, Field, field_validator

from portmort_pipeline.store.notify_addresses import services_at

_CERTIFICATE_RULES = {"required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE"}


class Automation(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    cron: str = "0 6 1 * *"
    time_zone: str = "UTC"
    settle_seconds: int = Field(10, ge=1, le=3600)
    webhook: str | None = Field(None, repr=False)
    notify: tuple[str, ...] = Field((), repr=False)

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
    postgres: str = Field(pattern=r"^postgresql(\+psycopg2)?://", repr=False)
    concurrent_runs: int = Field(8, ge=1)
    retry_after_seconds: int = Field(900, ge=5)

    @field_validator("broker")
    @classmethod
    def _verifies_by_default(cls, address: str) -> str:
        """Without ssl_cert_reqs, Celery's backend refuses a rediss:// address and its broker trusts any certificate."""
        if not address.startswith("rediss://"):
            return address
        rules = parse_qs(address.partition("?")[2]).get("ssl_cert_reqs", [])
        if not set(rules) <= _CERTIFICATE_RULES:
            raise ValueError("ssl_cert_reqs must be required, optional or none. Leave it out to verify the certificate")
        return address if rules else f"{address}{'&' if '?' in address else '?'}ssl_cert_reqs=required"
