"""How sums of money, dates, counts and lists are written in a sentence."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from string import Formatter
from typing import Any


@dataclass(frozen=True)
class Money:
    currency: str = ""

    def exact(self, amount: float, signed: bool = False) -> str:
        sign = "−" if round(amount) < 0 else "+" * (signed and round(amount) > 0)
        return f"{sign}{self._prefix}{abs(amount):,.0f}"

    def rounded(self, amount: float) -> str:
        """Write the amount to three figures, for an estimate in a sentence."""
        amount = float(f"{amount:.3g}")
        for unit, name in ((1e9, "billion"), (1e6, "million")):
            if (size := abs(amount) / unit) >= 1:
                return f"{'−' * (amount < 0)}{self._prefix}{size:,.{(size < 100) + (size < 10)}f} {name}"
        return self.exact(amount)

    def heading(self, words: str) -> str:
        return f"{words} ({self.currency})" if self.currency else words

    @property
    def _prefix(self) -> str:
        return self.currency + "\u00a0" * self.currency[-1:].isalpha()


@dataclass(frozen=True)
class Style(Formatter):
    """Fills a template as `str.format` does, and also knows `{sum:money}` and `{day:date}`."""

    money: Money = Money()
    long_dates: bool = False

    def fill(self, template: str, facts: Mapping[str, object]) -> str:
        return self.vformat(template, (), facts)

    def day(self, value: object) -> str:
        day = date.fromisoformat(str(value)[:10])
        return long_date(day) if self.long_dates else str(day)

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "date":
            return self.day(value)
        return self.money.exact(value) if format_spec == "money" else format(value, format_spec)


def long_date(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def long_period(start: date, end: date) -> str:
    """Write a period, given its first day and the day after its last."""
    last = end - timedelta(days=1)
    return f"{long_date(start).removesuffix(f' {last.year}')} to {long_date(last)}"


def listed(phrases: Iterable[str]) -> str:
    *first, last = phrases
    return f"{', '.join(first)} and {last}" if first else last


def counted(number: float, one: str, several: str) -> str:
    return f"{number:,.0f} {one if round(number) == 1 else several}"
