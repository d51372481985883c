"""A finding marks a figure only if it could move it by more than its own error, and every page shows the same ranks."""

import json

import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.analysis.ranking import rank
from portmort_pipeline.findings import RESERVES, Figure, Finding, Level, Owner, doubt_in_mortality, doubt_on
from portmort_pipeline.wording import Money
from tests.builders import answer_to, command, lives_of, only_extract_as_lives, result_table, write_table
from tests.homes import LATER
from tests.pages import words_of

# A standard error of 2%.
VALUATION = {"group": "all", "headline": True, "model": None, "reserve": 100.0, "low": 96.08, "high": 103.92}


def ranked(*findings, money=""):
    tables = {"valuations": pd.DataFrame([VALUATION])}
    return rank([("a step", each) for each in findings], lambda name: tables.get(name, pd.DataFrame()), Money(money))


def marks(result, figure="credibility"):
    return set(result.reliability.query("figure == @figure and status == 'marked'")["source"])


@pytest.mark.parametrize(
    ("doubt", "owner", "level"),
    [
        (doubt_on(RESERVES, 0.021), Owner.NOBODY, "warning"),
        (doubt_on(RESERVES, 0.019), Owner.ADMINISTRATOR, "action"),
        (doubt_on(RESERVES, 0.019), Owner.NOBODY, "note"),
        (doubt_in_mortality(0.06, RESERVES), Owner.NOBODY, "warning"),
        (doubt_in_mortality(0.04, RESERVES), Owner.NOBODY, "note"),
        (doubt_on([Figure.HAZARD]), Owner.NOBODY, "note"),
    ],
)
def test_a_doubt_is_set_against_the_figures_standard_error(doubt, owner, level):
    ranking = ranked(Finding("odd", "Odd.", "Odd.", doubt=doubt, owner=owner))
    assert (ranking.findings["level"].item(), bool(marks(ranking))) == (level, level == "warning")
    assert set(ranking.reliability["figure"]) == set(Figure)


def test_findings_come_in_order_of_rank_and_once_each():
    found = [Finding(level, f"{level}.", "Plain.", level=level) for level in reversed(Level)]
    assert ranked(*found, *found).findings["kind"].tolist() == list(Level)


def test_facts_stay_data_and_a_users_text_is_never_a_template():
    facts = {"pension": 1234.5, "day": pd.Timestamp("2020-03-01"), "header": "{pension:money} {0}"}
    words = "'{header}' holds {pension:money} from {day:date}."
    (row,) = ranked(Finding("odd", words, words, facts=facts), money="£").findings.to_dict("records")
    assert row["finding"] == "'{pension:money} {0}' holds £1,234 from 2020-03-01."
    assert row["for_trustees"] == "'{pension:money} {0}' holds £1,234 from 1 March 2020."
    assert json.loads(row["facts"]) == facts | {"day": "2020-03-01"}


def test_a_finding_that_bears_on_a_figure_needs_a_wording_for_trustees():
    with pytest.raises(TypeError, match="trustees"):
        Finding("odd", "Odd.", doubt=doubt_on(RESERVES))


@pytest.mark.parametrize(("every", "is_marked"), [(100, False), (8, True)])
def test_rejected_pensions_mark_the_reserve_only_if_they_are_large_beside_its_range(small_extract, every, is_marked):
    spoilt = small_extract.assign(gender=small_extract["gender"].mask(small_extract.index % every == 0))
    basis = portmort.mortality_basis(lives_of(spoilt))
    level = basis.findings.set_index("kind")["level"]["unvalued_rejects"]
    assert (level, bool(marks(basis))) == ("warning" if is_marked else "action", is_marked)


@pytest.mark.parametrize(("faults", "is_marked"), [([], False), (["movements_only"], True)])
def test_a_short_history_marks_the_reserve_only_if_the_file_could_be_one_of_movements(tmp_path, faults, is_marked):
    lives = only_extract_as_lives(portmort.simulate(lives=5000, start="2019-10-01", faults=faults))
    basis = portmort.mortality_basis(lives, reference_tables={"all": write_table(tmp_path / "table.csv")})
    assert ("only_new_lives" in set(basis.findings["kind"]), bool(marks(basis))) == (is_marked, is_marked)


@pytest.mark.whole_runs
@pytest.mark.parametrize(
    ("scenario", "check", "verdict"),
    [
        ({"start": "2011-01-01", "deaths_kept_years": 7}, "missing_early_deaths", "No fault that was found"),
        ({"faults": ["gender_gap"]}, "gender_gap", "With care"),
    ],
)
def test_the_terminal_the_index_and_the_summary_agree(tmp_path, scenario, check, verdict):
    (extract,) = portmort.simulate(lives=8000, **scenario).extracts.values()
    extract.to_csv(path := tmp_path / "scheme 2021-01-01.csv", index=False)
    output, is_warned = command(tmp_path, "run", path).output, verdict == "With care"
    index, summary = (
        words_of((tmp_path / each).read_text("utf-8")) for each in ("index.html", f"results/{LATER}/summary.html")
    )
    assert result_table(tmp_path, LATER, "checks").query("tested and not passed")["check"].tolist() == [check]
    assert (answer_to(tmp_path, LATER, "trusted").startswith(verdict), verdict in summary) == (True, True)
    shown = f"Warning ({check})" in output, "Warnings: " in index, "Treat with care" in summary
    assert shown == (is_warned,) * 3
