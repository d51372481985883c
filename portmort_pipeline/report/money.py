"""Sums of money, with their currency where it is known."""

import re
from dataclasses import dataclass

_SUM_IN_A_NOTE = re.compile(r"([Pp]ensions of (?:about )?)(?=\d)")


@dataclass(frozen=True)
class Money:
    currency: str = ""

    def exact(self, amount: float, signed: bool = False) -> str:
        sign = "−" if round(amount) < 0 else "+" * (signed and round(amount) > 0)
        return f"{sign}{self._prefix}{abs(amount):,.0f}"

    def rounded(self, amount: float) -> str:
        """To three figures, for an estimate in a sentence."""
        amount = float(f"{amount:.3g}")
        for unit, name in ((1e9, "billion"), (1e6, "million")):
            if amount >= unit:
                return f"{self._prefix}{amount / unit:,.{(amount < 100 * unit) + (amount < 10 * unit)}f} {name}"
        return self.exact(amount)

    def heading(self, words: str) -> str:
        return f"{words} ({self.currency})" if self.currency else words

    def in_note(self, note: str) -> str:
        """The analyses know no currency, and write each sum as "pensions of 1,234"."""
        return _SUM_IN_A_NOTE.sub(lambda words: words[1] + self._prefix, note)

    @property
    def _prefix(self) -> str:
        return self.currency + "\u00a0" * self.currency[-1:].isalpha()
