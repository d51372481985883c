"""index.html, which follows each portfolio through its extracts."""

import re
import shutil
from types import SimpleNamespace
from urllib.parse import unquote

from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.checks.check import ERROR, Verdict
from portmort_pipeline.nowcasting.methods import _findings
from portmort_pipeline.report import index
from portmort_pipeline.report.index import index_page
from portmort_pipeline.store.home import Home
from portmort_pipeline.wording import Money
from tests.builders import command, result_table
from tests.homes import EARLIER, LATER
from tests.pages import only_row, results_finding, words_of


def test_it_links_to_every_report_and_summary(finished):
    index = (finished[0] / "index.html").read_text("utf-8")
    assert [unquote(link) for link in re.findall('<a href="(.*?)"', index)] == [
        f"results/{key}/{page}.html" for key in (LATER, EARLIER) for page in ("report", "summary")
    ]
    assert result_table(finished[0], LATER, "headline")["answer"][0] in index


def test_it_gives_each_extracts_figures(finished):
    home, index = finished[0], (finished[0] / "index.html").read_text("utf-8")
    whole = result_table(home, EARLIER, "actual_expected").query("against == 'reference' and dimension == 'all'")
    lives, amounts = whole.set_index("weighting")["ratio"][["lives", "amounts"]]
    standing, unreported = (only_row(home, EARLIER, name) for name in ("standing", "unreported"))
    reserve = only_row(home, EARLIER, "valuations", "recommended and group == 'all'")["reserve"]
    to_date = only_row(home, EARLIER, "experience", "period == 'year_to_date' and weighting == 'lives'")["ratio"]
    profit = Money().rounded(only_row(home, EARLIER, "mortality_profit", "period == 'year_to_date'")["profit"])
    row = f"{standing['ratio']:.0%} {lives:.0%} {amounts:.0%} {unreported['deaths']:.0f} {reserve / 1e6:.0f} million"
    assert f"2020-10-01 summary {to_date:.0%} {profit} {row}" in words_of(index)
    assert len(re.findall("<polyline", index)) == 5


def test_a_portfolio_that_needs_attention_comes_first(home):
    shutil.copytree(home / "results" / "scheme", home / "results" / "worse")
    standing = result_table(home, LATER, "standing").assign(ratio=1.4, low=1.1, high=1.7, beyond_chance=True)
    found = _findings(SimpleNamespace(standing=standing, unreported=result_table(home, LATER, "unreported")))
    results_finding(home, *found)["findings"].to_parquet(home / "results/worse/2021-01-01/findings.parquet")
    words = words_of(index_page(Home(home)))
    assert "Reserve worse 2021-01-01 summary Deaths above normal." in words


def test_a_blocked_extract_names_the_check_that_blocked_it(home):
    shutil.copytree(home / "results" / "scheme", home / "results" / "stopped")
    blocked = CHECKS["reject_rate"].finding(Verdict(False, "Too many.", ERROR))
    results_finding(home, blocked)["findings"].to_parquet(home / "results/stopped/2021-01-01/findings.parquet")
    words = words_of(index_page(Home(home)))
    assert re.search(r"stopped 2021-01-01 summary Blocked by reject rate\. (?!Warnings)", words)


def test_a_file_that_fails_is_shown_until_it_is_taken_away(home):
    (inbox := home / "inbox" / "new").mkdir()
    (inbox / "2021-02-01.csv").write_text("a,b\n1,2\n")
    assert command(home, "run").exit_code == 2
    assert re.search(
        "new 2021-02-01.csv has failed. .*commencement_date", words_of((home / "index.html").read_text("utf-8"))
    )
    shutil.rmtree(inbox)
    assert command(home, "run").exit_code == 0
    assert "has failed" not in (home / "index.html").read_text("utf-8")


def test_only_a_portfolio_that_has_changed_is_read_again(home, monkeypatch):
    shutil.copytree(home / "results" / "scheme", home / "results" / "other")
    before, read, entries = index_page(Home(home)), [], index.entries
    monkeypatch.setattr(index, "entries", lambda *given: read.append(given[1][0].portfolio) or entries(*given))
    assert (index_page(Home(home)), read) == (before, [])

    shutil.rmtree(home / "results" / "other" / "2021-01-01")
    after = index_page(Home(home))
    assert (read, "other 2020-10-01" in words_of(after)) == (["other"], True)
    shutil.rmtree(home / "work" / ".memory")
    assert index_page(Home(home)) == after


def test_damaged_results_do_not_hide_the_others(home):
    shutil.copytree(home / "results" / "scheme", home / "results" / "damaged")
    (home / "results" / "damaged" / "2021-01-01" / "valuations.parquet").write_text("not Parquet")
    words = words_of(index_page(Home(home)))
    assert ("damaged 2021-01-01 Its results cannot be read." in words, "scheme 2021-01-01 summary" in words) == (
        True,
        True,
    )
