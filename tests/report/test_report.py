"""The report, the terminal, and what the assets show in Dagster."""

import base64
import html
import logging
import re
from xml.etree import ElementTree

import dagster as dg
import pandas as pd
import pytest

from portmort_pipeline.cli.printout import print_summary
from portmort_pipeline.cli.screen import StepDisplay
from portmort_pipeline.definitions import ASSETS
from portmort_pipeline.extracts.validation import EXACT_COPY
from portmort_pipeline.report.answers import headline
from portmort_pipeline.report.glossary import first_uses
from portmort_pipeline.report.sections import SECTIONS
from portmort_pipeline.report.technical_report import report_page
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from tests.builders import result_table
from tests.homes import EARLIER, HOSTILE_LEVEL, LATER
from tests.pages import results_with, words_of

OVERLAPPING_LABELS = """() => [...document.querySelectorAll(".chart")].flatMap(chart => {
    const level = label => !/rotate\\((?!0|-90)/.test(label.getAttribute("transform"));
    const labels = [...chart.querySelectorAll(".xtick text, .ytick text, .legendtext, .xtitle, .ytitle")].filter(level);
    const boxes = labels.map(label => label.getBoundingClientRect());
    const meet = (a, b) => a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 2 && b.top < a.bottom - 2;
    return labels.filter((_, i) => boxes.some((box, j) => j < i && meet(box, boxes[i]))).map(each => each.textContent);
})"""
LEGENDS_UNDER_TOOLS = """() => [...document.querySelectorAll(".chart:has(.legend)")].filter(chart => {
    const [legend, tools] = [".legend", ".modebar"].map(part => chart.querySelector(part).getBoundingClientRect());
    return legend.right > tools.left && legend.top < tools.bottom;
}).map(chart => chart.previousElementSibling.textContent)"""


def report(home, key):
    return html.unescape((home / "results" / key / "report.html").read_text("utf-8").partition("<script>")[0])


def test_the_first_screen_gives_the_figures_of_the_tables(finished):
    opening = report(finished[0], LATER).partition("<nav>")[0]
    unreported = result_table(finished[0], LATER, "unreported").iloc[0]
    assert (
        f"About {unreported['deaths']:,.0f} ({unreported['deaths_low']:,.0f} to {unreported['deaths_high']:,.0f})"
        in opening
    )
    deaths = [result_table(finished[0], key, "lives")["died"].sum() for key in (EARLIER, LATER)]
    assert f"Since 1 October 2020 there are {deaths[1] - deaths[0]} more deaths" in opening


def test_a_section_that_does_not_apply_says_why(finished):
    assert re.search(
        r"Reporting delays</h2>.{0,60}Does not apply. There is no earlier", report(finished[0], EARLIER), re.S
    )
    assert "Does not apply" not in report(finished[0], LATER)


def test_findings_come_before_diagnostics_and_the_models_own_ae_is_one_of_those(finished):
    findings, _, diagnostics = report(finished[0], LATER).partition('<p class="part">Diagnostics')
    titles = re.findall("<h2>(.*?)</h2>", findings)
    assert titles[4] == "Survival by age"
    assert titles[5:8] == ["Actual against expected", "Basis and reserve", "The papers' basis, for comparison"]
    assert {"Models", "Residuals", "Backtest"} <= set(re.findall("<h2>(.*?)</h2>", diagnostics))
    assert ("against the basis model" in findings, "against the basis model" in diagnostics) == (False, True)


def test_what_is_only_looked_up_is_folded(finished):
    folded = " ".join(re.findall("<details><summary>(.*?)</summary>", report(finished[0], LATER)))
    for title in ("Correlations in", "Counts of parameters", "The one earlier nowcast", "A/E against the basis model"):
        assert title in folded


@pytest.mark.parametrize("term", ["A/E", "ρ", "R(s)", "OBNR", "Hazard", "BIC", "Credibility", "Nelson-Aalen", "Spline"])
def test_a_term_is_explained_in_the_part_of_the_page_that_first_uses_it(finished, term):
    parts = re.split("<nav>.*?</nav>|<section", report(finished[0], LATER).partition("<body>")[2], flags=re.DOTALL)
    first = next(part for part in parts if term.lower() in re.sub("<script.*?</script>", "", part).lower())
    assert re.search(f'<p class="terms">.*<b>{re.escape(term)}[:,]', first)


def test_a_term_used_only_to_explain_another_is_explained_too():
    first, second = first_uses([["OBNRdecay is 2"], ["OBNR and the BIC"]])
    assert [[term.name for term in each] for each in (first, second)] == [["OBNR", "OBNRdecay"], ["BIC, AIC"]]


def test_a_backtest_with_nothing_to_score_says_so(finished):
    results = results_with(finished[0], backtest=result_table(finished[0], LATER, "backtest").assign(error=None))
    assert "Does not apply. No earlier nowcast can be scored" in words_of(report_page(results, headline(results)))


def test_counts_of_checks_and_of_rejects_agree_wherever_they_are_given(finished):
    home = finished[0]
    stages = result_table(home, LATER, "reconciliation")
    lost = [(f"rejected: {why}", count, "rejected", why) for why, count in [(EXACT_COPY, 898), ("no gender", 1813)]]
    lost = pd.DataFrame(lost, columns=["stage", "records", "category", "reason"]).assign(kind="removed", deaths=0)
    results = results_with(home, reconciliation=pd.concat([stages[:1], lost, stages[1:]], ignore_index=True))
    page = report_page(results, headline(results))
    words = words_of(page)
    assert "of which 1,813 were rejected, besides 898 exact copies" in words
    assert ("exact copies of earlier rows 898" in words, "2,711" in words) == (True, False)
    (told,) = set(re.findall(r"Of the (\d+) data checks", words))
    listed = page.partition("Data quality</h2>")[2].partition("checks on the findings")[0]
    assert len(re.findall("<td>(passed|untested|warning)</td>", listed)) == int(told)


def test_a_terminal_has_one_bar_and_the_answers_and_a_log_has_plain_lines(finished, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    with (display := StepDisplay()).shown():
        display.expect(LATER)
        logging.getLogger("portmort.progress").info("raw_extract", extra={"extract": LATER, "steps": 2})
    print_summary(Home(finished[0]), ExtractKey.parse(LATER))
    shown, bar = capsys.readouterr()
    assert ("━" in bar, "[1/2]" in bar, "Best of" in shown) == (True, False, False)
    assert "What needs doing?" in shown.split("\n")[2]
    log = finished[1].splitlines()
    assert f"[1/{len(ASSETS)}] {LATER}: raw_extract" in log
    assert log[log.index("scheme, extract of 2021-01-01") + 1] == "  What needs doing? Nothing needs doing."


def test_each_asset_shows_its_description_schema_and_figures_and_the_main_ones_a_chart(finished):
    charted = set()
    with dg.DagsterInstance.from_config(str(finished[0] / "dagster")) as instance:
        for asset in ASSETS:
            spec, name = asset.get_asset_spec(), asset.key.to_user_string()
            shown = instance.get_latest_materialization_event(asset.key).asset_materialization.metadata
            assert (bool(spec.description), spec.group_name != "default") == (True, True)
            assert name == "delay_estimate" or spec.metadata["dagster/column_schema"].columns  # it stores no table
            assert [key for key, each in shown.items() if isinstance(each.value, int | float) and "/" not in key], name
            if "chart" in shown:
                (encoded,) = re.fullmatch(
                    r"!\[chart]\(data:image/svg\+xml;base64,(.*)\)", shown["chart"].value
                ).groups()
                assert ElementTree.fromstring(base64.b64decode(encoded)).findall(".//{*}path[@clip-path]"), name
                assert name != "obnr_adjusted_hazards" or b"As reported" in base64.b64decode(encoded)
                charted.add(name)
    assert charted >= {
        "nelson_aalen_series",
        "reporting_history",
        "obnr_adjusted_hazards",
        "time_levels",
        "scaled_table",
    }


@pytest.mark.processes
def test_the_report_in_a_browser(finished, page):
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    path = finished[0] / "results" / LATER / "report.html"
    page.goto(path.as_uri())
    charts = page.locator(".chart")
    page.locator("details").evaluate_all("folds => folds.forEach(each => each.open = true)")
    page.wait_for_function("[...document.querySelectorAll('.chart')].every(each => each.layout)")
    assert page.locator("h2").all_inner_texts() == [each for each in SECTIONS if each != "Against the population"]
    assert page.locator(".chart:has(.js-line, .point, .heatmaplayer image)").count() == charts.count() > 40
    assert page.evaluate(OVERLAPPING_LABELS) == []
    assert page.evaluate(LEGENDS_UNDER_TOOLS) == []
    assert HOSTILE_LEVEL in page.locator(".legendtext").all_text_contents()
    assert page.locator("a:not([href^='#'])").evaluate_all("links => links.filter(a => a.textContent).length") == 0

    charts.first.scroll_into_view_if_needed()
    box = charts.first.bounding_box()
    middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(*middle)
    page.locator(".hoverlayer >> text=Estimated").first.wait_for()
    before = charts.first.evaluate("chart => chart.layout.xaxis.range[0]")
    page.mouse.down()
    page.mouse.move(middle[0] + 200, middle[1], steps=4)
    page.mouse.up()
    page.wait_for_function("before => document.querySelector('.chart').layout.xaxis.range[0] > before", arg=before)
    assert (complaints, len(requests), path.stat().st_size < 8e6) == ([], 1, True)
