"""The report, the workbook, the index, and what the assets show in Dagster."""

import html
import re
from datetime import datetime
from urllib.parse import unquote

import dagster as dg
import openpyxl
import pytest

from portmort_pipeline.definitions import ASSETS
from portmort_pipeline.report.sections import SECTIONS
from tests.builders import result_table
from tests.homes import EARLIER, HOSTILE_LEVEL, LATER

OVERLAPPING_LABELS = """() => [...document.querySelectorAll(".chart")].flatMap(chart => {
    const level = label => !/rotate\\((?!0|-90)/.test(label.getAttribute("transform"));
    const labels = [...chart.querySelectorAll(".xtick text, .ytick text, .legendtext, .xtitle, .ytitle")].filter(level);
    const boxes = labels.map(label => label.getBoundingClientRect());
    const meet = (a, b) => a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 2 && b.top < a.bottom - 2;
    return labels.filter((_, i) => boxes.some((box, j) => j < i && meet(box, boxes[i]))).map(each => each.textContent);
})"""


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


def test_the_workbook_has_real_dates_and_numbers_and_no_formula(finished):
    book = openpyxl.load_workbook(finished[0] / "results" / LATER / "results.xlsx")
    assert [row[0].value for row in book["About"].iter_rows(min_row=5)] == book.sheetnames[1:]
    last_week, stored = list(book["excess"].values)[-1], result_table(finished[0], LATER, "excess").iloc[-1]
    assert last_week[2:5] == (datetime(2020, 12, 31), stored["reported"], pytest.approx(stored["estimated"]))
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=south"} == {"s"}
    assert not [cell for cell in cells if cell.data_type == "f"]


def test_the_index_links_to_every_report(finished):
    index = (finished[0] / "index.html").read_text("utf-8")
    assert [unquote(link) for link in re.findall('<a href="(.*?)"', index)] == [
        f"results/{key}/report.html" for key in (LATER, EARLIER)
    ]
    assert result_table(finished[0], LATER, "headline")["answer"][0] in index


def test_each_asset_shows_its_description_schema_figures_and_chart(finished):
    with dg.DagsterInstance.from_config(str(finished[0] / "dagster")) as instance:
        for asset in ASSETS:
            spec = asset.get_asset_spec()
            shown = instance.get_latest_materialization_event(asset.key).asset_materialization.metadata
            assert (bool(spec.description), spec.group_name != "default") == (True, True)
            assert spec.metadata["dagster/column_schema"].columns
            assert [name for name, each in shown.items() if isinstance(each.value, int | float) and "/" not in name], (
                asset.key
            )
            assert "data:image/png;base64,iVBOR" in shown["chart"].value, asset.key


@pytest.mark.processes
def test_the_report_in_a_browser(finished, page):
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    path = finished[0] / "results" / LATER / "report.html"
    page.goto(path.as_uri())
    charts = page.locator(".chart")
    assert page.locator("h2").all_inner_texts() == list(SECTIONS)
    assert page.locator(".chart:has(.js-line, .point, .heatmaplayer image)").count() == charts.count() > 40
    assert page.evaluate(OVERLAPPING_LABELS) == []
    assert HOSTILE_LEVEL in page.locator(".legendtext").all_text_contents()
    assert (
        page.locator("a:not([href^='#section'])").evaluate_all("links => links.filter(a => a.textContent).length") == 0
    )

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
