"""summary.html, for trustees."""

import ast
import re

import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.findings import Figure, Finding, Level, Owner, doubt_on
from portmort_pipeline.report.answers import changes, then_and_now
from portmort_pipeline.report.board import CAUSES
from portmort_pipeline.report.summary import summary_page, years_chart
from portmort_pipeline.wording import Money
from tests.builders import lives_of, result_table
from tests.homes import EARLIER, LATER
from tests.pages import only_row, results_finding, results_with, words_of
from tests.services import PROJECT

JARGON = r"(?i)ρ|R\(s\)|OBNR|spline|hermite|hazard|nowcast|\b[AB]IC\b|gaussian|logistic|\w_\w|'(amount|chosen)'"
# These are the same on every summary.
FIXED_NUMBERS = r"at 65|19 times in 20|above 100%|Note \d+\.|notes? [\d, and]+ above|portmort [\d.]+"


def summary(home, key):
    return words_of((home / "results" / key / "summary.html").read_text("utf-8"))


def day(date):
    return f"{date.day} {date:%B %Y}"


def about(amount):
    millions = f"{amount / 1e6:#.3g}".rstrip(".")
    return f"{millions} million" if amount > 999_500 else f"{float(f'{amount:.3g}'):,.0f}"


def tabled(home, key):
    """The rows behind one extract's figures, read straight from its Parquet files."""
    valuation = only_row(home, key, "valuations", "headline and group == 'all'")
    at_65 = result_table(home, key, "table_rates").query("age == 65 and basis == 'credibility'").set_index("group")
    whole = "against == 'reference' and dimension == 'all' and weighting == '{}'"
    return {
        "valuation": valuation,
        "at_65": at_65["life_expectancy"],
        "deaths": result_table(home, key, "lives")["died"].sum(),
        **{name: only_row(home, key, name) for name in ("standing", "unreported")},
        **{by: only_row(home, key, "actual_expected", whole.format(by)) for by in ("lives", "amounts")},
    }


def compared(rows):
    unreported = rows["unreported"]
    return {
        "Lives in force": f"{rows['valuation']['lives']:,}",
        "Deaths on file": f"{rows['deaths']:,}",
        "Yearly pensions in force": about(rows["valuation"]["pension"]),
        "Deaths in the last 13 weeks, against normal": f"{rows['standing']['ratio']:.0%}",
        "Deaths not yet reported": f"{unreported['deaths']:.0f}",
        "Their yearly pensions": about(unreported["pension"]),
        "Paid to them since they died": about(unreported["overpaid"]),
        "Deaths against the table (A/E), by number": f"{rows['lives']['ratio']:.0%}",
        "Deaths against the table (A/E), by pension": f"{rows['amounts']['ratio']:.0%}",
        "Life expectancy at 65, men": f"{rows['at_65']['M']:.1f}",
        "Life expectancy at 65, women": f"{rows['at_65']['F']:.1f}",
        "Reserve (no discount, no improvement)": about(rows["valuation"]["reserve"]),
    }


def shares(row):
    return f"{row['ratio']:.0%}", f"{row['low']:.0%} to {row['high']:.0%}"


def tiles_and_answers(home, rows):
    standing, unreported, valuation, at_65 = (rows[name] for name in ("standing", "unreported", "valuation", "at_65"))
    deaths = f"{unreported['deaths']:.0f}", f"{unreported['deaths_low']:.0f} to {unreported['deaths_high']:.0f}"
    reserve = about(valuation["reserve"]), f"{about(valuation['low'])} to {about(valuation['high'])}"
    study, counted = (only_row(home, LATER, "study", f"analysis == '{each}'") for each in ("models", "actual_expected"))
    model = only_row(home, LATER, "models", "model == 'age'")
    men, women = (
        only_row(home, LATER, "credibility", f"group == '{each}' and weighting == 'amounts'") for each in "MF"
    )
    return [
        "Deaths in the last 13 weeks, against normal {} {}".format(*shares(standing)),
        "Deaths not yet reported {} {} At 1 January 2021".format(*deaths),
        f"within chance {day(standing['start'])[:-5]} to {day(standing['end'])}",
        "Reserve {} {} At 1 January 2021 No discount, no improvement".format(*reserve),
        f"runs from {day(study['start'])} to {day(study['end'])}",
        f"covers {model['lives']:,} lives and {model['deaths']:,} deaths",
        f"has {valuation['lives']:,} lives in force, with pensions of {about(valuation['pension'])} a year",
        f"About {standing['estimated']:.0f} died in the last 13 weeks ({standing['reported']} on file)",
        f"against a normal {standing['normal']:.0f} for",
        "{} of normal ({})".format(*shares(standing)),
        "Deaths in each 13 weeks",
        "About {} ({})".format(*deaths),
        f"pensions of about {about(unreported['pension'])} a year",
        f"about {about(unreported['overpaid'])} has been overpaid",
        f"From {day(counted['start'])} to {day(counted['end'])} the table expected {rows['lives']['expected']:,.0f}",
        f"there were {rows['lives']['actual']:,.0f}:",
        "an A/E of {} ({})".format(*shares(rows["lives"])),
        "by pension it is {} ({})".format(*shares(rows["amounts"])),
        f"{at_65['M']:.1f} years for men and {at_65['F']:.1f} years for women",
        "The reserve is {} ({}), not discounted, with no future improvement".format(*reserve),
        f"{about(valuation['in_force_reserve'])} for the members on file",
        f"less {about(valuation['unreported_reserve'])}",
        "It leaves out 1 March 2020 to 31 December 2020",
        f"comes to {men['percentage']:.0f}% for men and {women['percentage']:.0f}% for women",
        f"the value on {day(valuation['date'])}",
    ]


def changes_and_data(home, then, now):
    lives, reserves = now["valuation"]["lives"] - then["valuation"]["lives"], [then["valuation"], now["valuation"]]
    rise = reserves[1]["reserve"] / reserves[0]["reserve"] - 1
    steps = result_table(home, LATER, "reserve_movement")[1:].itertuples()
    opening, closing = (only_row(home, key, "valuation_basis")["reserve"] for key in (EARLIER, LATER))
    own = closing / opening - 1
    findings = ["mortality_shock", "slower_reporting", "backlog_cleared", "fit_converged", "selection_effect"]
    findings += ["basis_drift"]
    checks = result_table(home, LATER, "checks").query(f"check not in {findings}")
    return [
        f"Since 1 October 2020 there are {now['deaths'] - then['deaths']} more deaths on file",
        f"{abs(lives)} {'more' if lives > 0 else 'fewer'} lives in force",
        f"On {only_row(home, LATER, 'delay_summary')['type_c']} policies",
        f"{'up' if rise > 0 else 'down'} {abs(rise):.2%}",
        f"On the valuation basis it is {'up' if own > 0 else 'down'} {abs(own):.2%}",
        f"Reserve on 1 October 2020 {opening:,.0f}",
        *(
            f"{CAUSES[row.cause].capitalize()} {row.change:+,.0f}".replace("-", "−")
            for row in steps
            if round(row.change)
        ),
        f"Reserve on 1 January 2021 {closing:,.0f}",
        f"Of the {len(checks)} data checks, {(checks['passed'] & checks['tested']).sum()} passed",
        f"{(~checks['tested']).sum()} could not be tested",
        f"has {only_row(home, LATER, 'reconciliation')['records']:,} rows, of which none was rejected",
    ]


def signed(amount):
    return "−" * bool(amount < 0) + about(abs(amount))


def against_the_basis(home):
    experience, profits = (result_table(home, LATER, name) for name in ("experience", "mortality_profit"))
    by_lives, by_amounts = (experience.query(f"weighting == '{by}'").to_dict("records") for by in ("lives", "amounts"))
    names, rows = ["2020 Q1", "2020 Q2", "2020 Q3", "2020 Q4", "Year to date", "Since 1 January 2016"], []
    for name, lives, amounts, profit in zip(names, by_lives[-6:], by_amounts[-6:], profits["profit"][-6:], strict=True):
        rows.append(f"{name} {lives['ratio']:.0%} {signed(profit)} {amounts['ratio']:.0%} {lives['expected']:,.0f}")
        rows[-1] += f" {lives['reported']:,.0f} {lives['estimated']:,.0f}"
        rows[-1] += f" {lives['first_estimated']:.0f}" * (name in names[:3])
    lives, profit, year = by_lives[-2], profits.iloc[-2], "1 January to 31 December 2020"
    outcomes = f"{signed(profit['low'])} to {signed(profit['high'])}"
    reserve, first = only_row(home, LATER, "valuation_basis")["reserve"], only_row(home, LATER, "drift")["month"]
    power = result_table(home, LATER, "drift_power").dropna().head(2)
    totals = only_row(home, LATER, "tracing_totals", "top_share == 0.05")
    return [
        *rows,
        "by number {} {}: within chance {}".format(*shares(lives), year),
        f"Mortality profit or loss {signed(profit['profit'])} {outcomes} {year}",
        f"Reserve on the valuation basis {about(reserve)} At 1 January 2021",
        f"From {year} about {lives['estimated']:.0f} died ({lives['reported']:.0f} on file)",
        "expected {:.0f}: {} ({})".format(lives["expected"], *shares(lives)),
        "by pension it is {} ({})".format(*shares(by_amounts[-2])),
        f"No lasting drift shows since {first:%B %Y}",
        "taken to be 100% of table",
        "above 100% is an alarm",
        *(f"{row.fall:.0%} in about {row.median_months:.0f} months" for row in power.itertuples()),
        f"From {year} deaths released {about(profit['released'])} of the reserve",
        f"expected {about(profit['expected_release'])}: a {'loss' if profit['profit'] < 0 else 'profit'} of "
        f"{about(abs(profit['profit']))}. Once all are reported it should lie from {outcomes}",
        f"up to {about(profit['chance'])} either way",
        f"On the valuation basis it is {about(reserve)}",
        f"first {totals['lives']} members on the tracing list should find about {totals['deaths']:.0f} deaths, "
        f"whose reserve is {about(totals['reserve'])}",
    ]


def test_each_figure_equals_its_tables_and_there_is_no_other(finished):
    home, left = finished[0], summary(finished[0], LATER)
    then, now = tabled(home, EARLIER), tabled(home, LATER)
    phrases = [*against_the_basis(home), *changes_and_data(home, then, now), *tiles_and_answers(home, now)]
    for phrase in ["at 1 January 2021", *phrases]:
        assert phrase in left
        left = left.replace(phrase, "", 1)
    assert re.findall(r".{0,30}\d.{0,30}", re.sub(FIXED_NUMBERS, "", left)) == []


def test_the_report_sets_each_figure_beside_the_previous_extracts(finished):
    home = finished[0]
    words = words_of((home / "results" / LATER / "report.html").read_text("utf-8"))
    assert "Figure 1 October 2020 1 January 2021" in words
    for (label, then), now in zip(
        compared(tabled(home, EARLIER)).items(), compared(tabled(home, LATER)).values(), strict=True
    ):
        assert f"{label} {then} {now}" in words


def test_it_opens_with_what_to_do(finished):
    assert summary(finished[0], LATER).partition("2021 ")[2].startswith("Nothing needs doing Deaths against the val")
    found = [
        Finding("late", "Late.", "Reports are late.", owner=Owner.ADMINISTRATOR),
        Finding("technical", "An id is odd.", owner=Owner.ADMINISTRATOR),
        Finding("deaths_beyond_chance", "High.", "Deaths above normal.", level=Level.ALARM),
        Finding("dealt_with", "Mended.", "Mended."),
    ]
    words = words_of(summary_page(results_finding(finished[0], *found)))
    assert words.partition("2021 ")[2].partition(" Deaths against")[0] == (
        "For the actuary Deaths above normal. Find out why. For the administrator Reports are late. Correct the file, "
        "or explain this. Answer 1 further point in the actuary's report."
    )


def test_each_link_leads_to_a_file_and_a_place_in_it(finished):
    folder = finished[0] / "results" / LATER
    links = re.findall(r'<a href="([^"#]*)#?([^"]*)"', (folder / "summary.html").read_text("utf-8"))
    assert (
        {name for name, _ in links}
        == {"report.html", "results.xlsx", "tracing.csv"}
        <= {each.name for each in folder.iterdir()}
    )
    assert {place for _, place in links} - {*re.findall('id="(.*?)"', (folder / "report.html").read_text("utf-8"))} == {
        ""
    }


def test_a_small_scheme_is_given_periods_long_enough_to_tell_something(finished):
    home = finished[0]
    few = {"standing": results_with(home)["standing"].assign(normal=25)}
    few["experience"] = results_with(home)["experience"].eval("expected = expected / 10")
    words = words_of(summary_page(results_with(home, **few)))
    year, whole = (
        only_row(home, LATER, "standing_year"),
        only_row(home, LATER, "experience", "period == 'since_basis' and weighting == 'lives'"),
    )
    assert "Deaths in the last 52 weeks, against normal {} {}".format(*shares(year)) in words
    assert re.search("by number {} {}: \\w+ chance 1 January 2016 to 31 December 2020".format(*shares(whole)), words)
    assert "last 13 weeks" not in words


def test_a_winter_quarter_is_judged_against_a_usual_winter(finished):
    winter = results_with(finished[0])["experience"].assign(ratio=1.1, low=1.04, high=1.16, seasonal=1.09)
    words = words_of(summary_page(results_with(finished[0], experience=winter)))
    assert "110% 104% to 116%: within chance, for the season" in words
    assert "A usual season would give 109%. Chance could explain the difference." in words


@pytest.mark.parametrize(
    ("reported", "estimated", "normal", "low", "high", "tile", "answer"),
    [
        (90, 93, 100, 0.75, 1.14, "within chance", "Chance could explain the difference."),
        (90, 100, 100, 0.8, 1.2, "within chance", "No difference shows."),
        (900, 930, 1000, 0.87, 0.99, "beyond chance", "That is lower than chance can explain. Either mortality has"),
        (7, 543, 589, 0.76, 1.22, "within chance", "But so few are on file yet that a real change could be hidden."),
        (
            1,
            3.4,
            4.7,
            0.2,
            1.72,
            "within chance",
            "About 3.4 died in the last 13 weeks (1 on file), against a normal 4.7",
        ),
    ],
)
def test_the_first_figure_is_never_given_without_its_verdict(
    finished, reported, estimated, normal, low, high, tile, answer
):
    row = {"reported": reported, "estimated": estimated, "normal": normal, "low": low, "high": high}
    row |= {"ratio": estimated / normal, "beyond_chance": high < 1}
    standing = result_table(finished[0], LATER, "standing").assign(**row)
    words = words_of(summary_page(results_with(finished[0], standing=standing, standing_year=None)))
    assert f"against normal {estimated / normal:.0%} {low:.0%} to {high:.0%}: {tile}" in words
    assert answer in words
    assert ("could be hidden" in words) == (reported == 7)


@pytest.mark.parametrize(
    ("start", "end", "years"), [("2016-01-01", "2020-01-12", (2016, 2019)), ("2016-11-01", "2020-01-01", (2017, 2019))]
)
def test_the_chart_of_years_leaves_out_a_part_of_one(finished, start, end, years):
    study = result_table(finished[0], LATER, "study").assign(start=pd.Timestamp(start), end=pd.Timestamp(end))
    by_number = years_chart(results_with(finished[0], study=study)).series[0]
    assert (min(by_number.x), max(by_number.x)) == years


def test_with_no_model_the_scaled_tables_ae_is_given_but_never_in_place_of_one_withheld(finished):
    home = finished[0]
    few = result_table(home, LATER, "credibility").assign(deaths=1, expected=7.4, ratio=1 / 7.4)
    words = words_of(summary_page(results_with(home, credibility=few, actual_expected=None)))
    assert "expected 7.4 deaths, against 1 death on file: an A/E of 14%. That is lower than chance" in words
    blank = result_table(home, LATER, "actual_expected").assign(ratio=None)
    words = words_of(summary_page(results_with(home, credibility=few, actual_expected=blank)))
    assert "compare with the table? Not known." in words


@pytest.mark.parametrize("key", [EARLIER, LATER])
def test_it_has_no_jargon(finished, key):
    assert re.findall(JARGON, summary(finished[0], key)) == []


def test_each_checks_caution_is_in_a_trustees_words():
    findings = [each for check in CHECKS.values() for each in (check.meaning, check.blocks) if each]
    assert len(findings) > len(CHECKS)
    assert [each for each in findings if re.search(JARGON, each)] == []


def test_no_wording_for_trustees_in_the_source_has_jargon():
    wordings = [
        "".join(part.value for part in ast.walk(call.args[2]) if isinstance(getattr(part, "value", 0), str))
        for path in (PROJECT / "portmort_pipeline").rglob("*.py")
        for call in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Finding" and len(call.args) > 2
    ]
    assert len([*filter(None, wordings)]) > 25
    assert [each for each in wordings if re.search(JARGON, re.sub("{.*?}", "", each))] == []


def test_trustees_get_their_own_wording_of_a_finding(finished):
    wordings = "The spline_auto fit is odd from {day:date}.", "The estimate is odd from {day:date}."
    finding = Finding("odd", *wordings, facts={"day": "2020-03-01"}, doubt=doubt_on([Figure.CREDIBILITY]))
    words = words_of(summary_page(results_finding(finished[0], finding)))
    assert "Note 1. The estimate is odd from 1 March 2020." in words
    assert ("Treat with care" in words, "spline" in words) == (True, False)


def test_a_marked_figure_is_shaded_beside_the_previous_extracts(finished):
    results = results_finding(finished[0], Finding("odd", "Odd.", "Odd.", doubt=doubt_on([Figure.AE_BY_AMOUNTS])))
    listing = then_and_now(results, results)
    assert listing.table["figure"][listing.marked].tolist() == ["Deaths against the table (A/E), by pension"]
    assert listing.title.endswith("with care")


def test_the_cause_named_for_a_move_in_the_reserve_is_one_in_its_direction(finished):
    movement = result_table(finished[0], LATER, "reserve_movement").assign(change=[None, -5, -6, 0, 0, 0, 9, 0, 0])
    movement["reserve"] = 100 + movement["change"].fillna(0).cumsum()
    valuations = result_table(finished[0], EARLIER, "valuations").eval("reserve = reserve * 0.99")
    words = changes(results_with(finished[0], reserve_movement=movement, valuations=valuations)).words
    assert words.endswith(
        "down 1.00%. On the valuation basis it is down 2.00%, and the largest cause is the deaths expected."
    )


def test_every_sum_has_its_currency(finished):
    reading = pd.DataFrame({"topic": ["Currency"], "decision": ["£"], "renamed": [False]})
    words = words_of(summary_page(results := results_with(finished[0], reading=reading)))
    assert "currency of the file" in summary(finished[0], LATER)
    assert f"The reserve is £{about(tabled(finished[0], LATER)['valuation']['reserve'])}" in words
    finding = Finding("sum", "It holds {pension:money}.", facts={"pension": 1234.5})
    assert finding.told(results.style) == "It holds £1,234."


def test_a_finding_gives_its_sums_in_the_files_currency(small_extract):
    basis = portmort.mortality_basis(lives_of(small_extract.rename(columns={"amount": "Pension (£)"})))
    assert re.search(r"pensions of £\d", basis.finding)


@pytest.mark.parametrize(
    ("currency", "amount", "written"),
    [
        ("£", 932_912, "£933,000"),
        ("€", 999_700, "€1.00 million"),
        ("CHF", 13.14e9, "CHF\u00a013.1 billion"),
        ("", 0, "0"),
    ],
)
def test_an_estimate_of_money_has_three_figures(currency, amount, written):
    assert Money(currency).rounded(amount) == written


@pytest.mark.processes
@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_it_prints_on_four_pages_however_many_the_cautions(finished, page, paper):
    finding = "Caution {} on {}, which is as long as the longest of them. " + "It runs on to a second line, " * 3
    findings = [
        Finding(
            "odd",
            *[finding.format(number, figure.name[:4])] * 2,
            doubt=doubt_on([figure]),
            owner=list(Owner)[number % 3],
        )
        for figure in Figure
        for number in range(9)
    ]
    restated = "These results replace others, and every one of the main figures has moved. " * 8
    page.set_content(summary_page(results_finding(finished[0], *findings), restated))
    assert page.locator("img").evaluate_all("charts => charts.map(each => each.naturalWidth > 0)") == [True] * 4
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) <= 4
