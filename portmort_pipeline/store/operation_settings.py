"""How a home is run. None of this changes a result, so none of it makes one stale or reaches a manifest."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ConfigDict, Field, field_validator


class Automation(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    cron: str = "0 6 1 * *"
    time_zone: str = "UTC"
    settle_seconds: int = Field(10, ge=1, le=3600)
    webhook: str | None = Field(None, repr=False)

    @field_validator("cron")
    @classmethod
    def _has_five_fields(cls, cron: str) -> str:
        if cron != cls.model_fields["cron"].default:
            from dagster._utils.schedules import is_valid_cron_string  # slow to import, and only its verdict counts

            if not is_valid_cron_string(cron):
                raise ValueError('give the minute, hour, day, month and weekday, as in "0 6 1 * *"')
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


class Cluster(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    broker: str = Field(pattern="^rediss?://", repr=False)
    postgres: str = Field(pattern=r"^postgresql(\+psycopg2)?://", repr=False)
    concurrent_runs: int = Field(8, ge=1)
    retry_after_seconds: int = Field(900, ge=5)
