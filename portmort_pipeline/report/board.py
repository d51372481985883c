"""What the pages show a board: the actions, deaths and money against the basis, its drift, and the movement."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.basis.members import AMOUNTS, LIVES
from portmort_pipeline.checks.estimates import basis_drift, mortality_shock
from portmort_pipeline.findings import Level, Owner
from portmort_pipeline.monitoring.drift import HEAVIER, LIGHTER, latest_runs
from portmort_pipeline.monitoring.experience import QUARTER, YEAR_TO_DATE
from portmort_pipeline.monitoring.movement import BASIS
from portmort_pipeline.report.blocks import BLUE, FIGURE, ORANGE, TEXT, Chart, Listing, Series
from portmort_pipeline.report.key_figures import key_figures
from portmort_pipeline.report.results import Results
from portmort_pipeline.wording import counted, long_date

CAUSES = {
    BASIS: "the change of basis",
    "interest_and_payments": "interest and payments, had nobody died",
    "expected_deaths": "the deaths expected",
    "mortality_profit": "mortality profit (−) or loss (+)",
    "late_reports": "late reports of earlier deaths, less the allowance for them",
    "increases": "increases to pensions",
    "new_lives": "new pensions",
    "exits": "transfers and other exits",
    "corrections": "corrections to the records",
}
_MOST_ACTIONS = 3  # for each owner
_ASKS = {
    basis_drift.name: "Review the valuation basis.",
    "weak_basis": "Consider strengthening it.",
    mortality_shock.name: "Keep these weeks out of any basis.",
    "deaths_beyond_chance": "Find out why.",
    "suspended_members": "Trace them.",
}


def actions(results: Results) -> dict[str, list[str]]:
    """Return what each owner has to do, in a trustee's words and in order of rank."""
    rows = results.ranked(Level.BLOCKED, Level.ALARM, Level.WARNING, Level.WITHHELD, Level.ACTION)
    owners = rows["owner"].mask((rows["owner"] == Owner.NOBODY) & (rows["level"] == Level.ALARM), Owner.ACTUARY)
    words = rows["for_trustees"]
    if basis_drift.name in set(rows["kind"]):
        words = words.mask(rows["kind"] == basis_drift.name, drift_words(results))
    found = {}
    for owner in owners[owners != Owner.NOBODY].unique():
        own = pd.DataFrame({"words": words, "kind": rows["kind"]})[owners == owner].drop_duplicates()
        told = own[own["words"] != ""].drop_duplicates("words").head(_MOST_ACTIONS)
        usual = (
            "Correct the file, or explain this." if owner == Owner.ADMINISTRATOR else "See the report for the remedy."
        )
        lines = [f"{row.words} {_ASKS.get(str(row.kind), usual)}" for row in told.itertuples()]
        if untold := len(own) - len(told):
            further = "further " * bool(lines)
            lines.append(f"Answer {counted(untold, f'{further}point', f'{further}points')} in the actuary's report.")
        found[f"For the {owner}"] = lines
    return found


def drift_words(results: Results) -> str:
    if results["drift"].empty:
        return ""
    if (runs := latest_runs(results["drift"])) and runs[0].score > 1:
        return f"{runs[0].describe()}."
    return f"No lasting drift shows since {results['drift']['month'].iloc[0]:%B %Y}."


def power_words(results: Results) -> Iterator[str]:
    """Say what the test of drift could find: the two smallest falls that it is likely to, within five years."""
    if len(power := results["drift_power"]):
        likely = power.dropna(subset="median_months").head(2).to_dict("records")
        falls = ", and ".join(f"of {row['fall']:.0%} in about {row['median_months']:.0f} months" for row in likely)
        words = f"With this many deaths, the test would typically find a lasting fall {falls}."
        yield words if likely else "With so few deaths, even a halving of mortality would not be found in five years."


def drift_chart(results: Results) -> Chart:
    drift = results["drift"]
    series = [
        Series(name.capitalize(), drift["month"], drift[name] / drift[f"{name}_limit"], colour=colour)
        for name, colour in ((LIGHTER, BLUE), (HEAVIER, ORANGE))
    ]
    return Chart(
        "Evidence of drift: above 100% is an alarm",
        "Share of the limit",
        series,
        y_format=".0%",
        levels=[1],
    )


def quarters_chart(results: Results) -> Chart:
    """A quarter that has only just begun is nearly all estimate."""
    rows = results.rows("experience", period=QUARTER, weighting=LIVES).dropna(subset="first_issued").tail(12)
    middles = rows["start"] + (rows["end"] - rows["start"]) / 2
    series = [
        Series("Deaths", middles, rows["ratio"], "points", BLUE, (rows["low"], rows["high"])),
        Series("A usual season", middles, rows["seasonal"], "dashed", ORANGE),
    ]
    return Chart("Deaths against the basis, by quarter", "A/E", series, y_format=".0%", levels=[1])


def experience_listing(results: Results, quarters: int) -> Listing:
    """Return the latest quarters and the two longer periods, each with its A/E and its profit."""
    by_lives, by_amounts = (results.rows("experience", weighting=each) for each in (LIVES, AMOUNTS))
    shown, profit, money = np.arange(len(by_lives))[-quarters - 2 :], results["mortality_profit"], results.money
    rows = []
    for place in shown:
        row = by_lives.iloc[place]
        cells = {"Period": _period_name(row), "A/E": f"{row['ratio']:.0%}"}
        if len(profit):
            cells["Profit or loss"] = money.rounded(profit["profit"].iloc[place])
            cells["A/E by pension"] = f"{by_amounts['ratio'].iloc[place]:.0%}"
        cells |= {"Expected": f"{row['expected']:,.0f}", "On file": f"{row['reported']:,.0f}"}
        is_revised = row["first_issued"] < pd.Timestamp(results.extract_date)
        cells |= {"With unreported": f"{row['estimated']:,.0f}"}
        rows.append(cells | {"As first issued": f"{row['first_estimated']:,.0f}" * is_revised})
    table = pd.DataFrame(rows)
    table = table.loc[:, (table != "").any()]
    return Listing(
        "Deaths and money in each period", table, {name: (name, FIGURE * (name != "Period")) for name in table.columns}
    )


def _period_name(row: pd.Series) -> str:
    start = row["start"]
    if row["period"] != QUARTER:
        return "Year to date" if row["period"] == YEAR_TO_DATE else f"Since {long_date(start)}"
    is_whole = start.is_quarter_start and row["end"].is_quarter_start
    return f"{start.year} Q{start.quarter}" + ("" if is_whole else ", in part")


def movement_listing(results: Results) -> Listing:
    steps, money, rows = results["reserve_movement"], results.money, []
    if len(steps) and results.earlier and results["valuation_basis"]["in_money"].all():
        opening, closing = steps["reserve"].iloc[[0, -1]]
        lines = [row for row in steps[1:].to_dict("records") if round(row["change"])]
        rows = [
            (f"Reserve on {long_date(results.earlier.extract_date)}", money.exact(opening)),
            *((CAUSES[row["cause"]].capitalize(), money.exact(row["change"], True)) for row in lines),
            (f"Reserve on {long_date(results.extract_date)}", money.exact(closing)),
        ]
    title = "Why the reserve moved" + ", on the valuation basis" * bool(
        results["valuation_basis"]["basis"].notna().any()
    )
    if rows and (reserve := key_figures(results).get("reserve")) and reserve.note:
        title += f" ({reserve.note.lower()})"
    columns = {"step": ("Step", TEXT), "amount": ("Amount", FIGURE)}
    return Listing(title, pd.DataFrame(rows, columns=list(columns)), columns)


def tracing_words(results: Results) -> Iterator[str]:
    for row in results["tracing_totals"].query("0.05 <= top_share < 1 and deaths >= 0.5").head(1).to_dict("records"):
        words = f"Tracing the first {row['lives']:,} members on the tracing list should find about "
        words += counted(row["deaths"], "death", "deaths")
        yield words + (f", whose reserve is {results.money.rounded(row['reserve'])}." if row["reserve"] > 0 else ".")
