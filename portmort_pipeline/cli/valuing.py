"""`portmort value`: write each member's rates and reserve, and say what was left out or assumed."""

from functools import partial
from pathlib import Path
from typing import Any

from portmort_pipeline.cli.screen import say
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.report.member_values import write_csv, write_workbook
from portmort_pipeline.store.files import make_private, with_retries
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import portfolio_of, require_file
from portmort_pipeline.store.portfolio_names import portfolio_named
from portmort_pipeline.valuing import Valuation, value
from portmort_pipeline.wording import Money


def value_command(
    folder: Path | None, file: Path, portfolio: str | None, out: Path | None, flows: Path | None = None, **choices: Any
) -> Valuation:
    """`choices` are keywords of `value`, or None for their defaults."""
    home, path = Home.locate(folder), require_file(file)
    out = out or Path(f"{Path(path.name.removesuffix('.gz')).stem}-values.csv")
    outputs = {"--out": out} | ({"--cash-flows": flows} if flows else {})
    for flag, output in outputs.items():
        _require_writable(flag, output, [path, *([out.resolve()] if flag != "--out" else [])], home)
    portfolio = portfolio_named(home.root, portfolio) if portfolio else portfolio_of(home, path)
    given = {name: each for name, each in choices.items() if each is not None}
    valuation = value(path, portfolio=portfolio, home=home.root, **given)
    lines = [valuation.finding, *_totals(valuation, Money(home.settings().of(portfolio).currency or ""))]
    for output, table in zip(outputs.values(), (valuation.members, valuation.cash_flows), strict=False):
        as_workbook = partial(write_workbook, table, [*lines, *valuation.cautions], output)
        with_retries(partial(write_csv, table, output) if output.suffix.lower() == ".csv" else as_workbook, output)
    make_private(out)
    say(f"\n{path.name}", "bold")
    for line in lines:
        say(f"  {line}")
    for caution in valuation.cautions:
        say(f"  Warning: {caution}", "yellow")
    say(f"  Values: {out}")
    if flows:
        say(f"  Cash flows: {flows}")
    return valuation


def _require_writable(flag: str, output: Path, in_use: list[Path], home: Home) -> None:
    if output.suffix.lower() not in (".csv", ".xlsx"):
        raise SettingsError(f"{flag} must end in .csv or .xlsx, and is '{output}'.")
    if output.resolve() in in_use or output.resolve().is_relative_to(home.inbox):
        raise SettingsError(
            f"{output} is the members' own file or their values, or is in the inbox. Give another with {flag}."
        )
    if not output.parent.is_dir():
        raise SettingsError(f"There is no folder {output.parent}. Make it, or give another with {flag}.")


def _totals(valuation: Valuation, money: Money) -> list[str]:
    members = valuation.members
    valued = members[members["reserve"].notna()]
    totals = valuation.reserve, valuation.low, valuation.high, valued["amount"].sum()
    reserve, low, high, pensions = map(money.exact, totals)
    return [
        f"{len(valued):,} of {len(members):,} rows are valued, with pensions of {pensions} a year.",
        f"Reserve: {reserve}"
        + f" ({low} to {high})" * (low != high)
        + f", with a duration of {valuation.duration:.1f} years" * bool(valuation.reserve)
        + ".",
    ]
