"""A file that does not follow from the one before is blocked, with its cause. Members who vanish keep their past."""

from datetime import date
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.checks.succession import follows_on, vanished_members
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.formats.file_names import date_in_name, name_without_date
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import identify
from tests.builders import assert_reconciles, validated

MARCH, APRIL, MAY, JUNE = (date(2021, month, 1) for month in (3, 4, 5, 6))


@cache
def extracts(seed=0, lives=4000, **scenario):
    return portmort.simulate(lives=lives, seed=seed, extract_dates=[MARCH, APRIL, MAY, JUNE], **scenario).extracts


def after(earlier, extract, day=MAY):
    return portmort.validate(portmort.read_extract(extract, extract_date=day), earlier=earlier)


def verdict(extract, day=MAY, earlier=None, without=(), **parameters):
    earlier = extracts()[APRIL] if earlier is None else earlier
    opening = validated(earlier.drop(columns=list(without)), APRIL)
    return follows_on.judge(after(opening, extract.drop(columns=list(without)), day).succession, **parameters)


def renumbered(extract):
    return extract.assign(policy_id="N" + extract["policy_id"], client_id="N" + extract["client_id"])


WRONG_FILES = {
    "another portfolio's file": lambda: (extracts(1)[MAY], MAY),
    "cut short": lambda: (extracts()[MAY].head(len(extracts()[MAY]) * 4 // 5), MAY),
    "only part of": lambda: (extracts()[MAY].query("gender == 'F'"), MAY),
    "holds another portfolio's members": lambda: (pd.concat([extracts()[MAY], renumbered(extracts(1)[MAY])]), MAY),
    "no new deaths": lambda: (extracts()[APRIL].sample(frac=1, random_state=0), MAY),
    "earlier file under a new date": lambda: (extracts()[MARCH], MAY),
    "12 times": lambda: (extracts()[MAY].assign(amount=12 * extracts()[MAY]["amount"]), MAY),
    "in the future": lambda: (extracts()[MAY], date(date.today().year + 2, 5, 1)),
    "in the file is dated after 2021-04": lambda: (extracts()[MAY], date(2022, 5, 1)),
}


@pytest.mark.parametrize("without", [(), ("policy_id", "client_id")])
@pytest.mark.parametrize("cause", WRONG_FILES)
def test_a_wrong_file_is_blocked_with_its_cause_unless_it_is_accepted(cause, without):
    found = verdict(*WRONG_FILES[cause](), without=without)
    assert (found.passed, found.severity, cause in found.message) == (False, "error", True), found.message
    accepted = verdict(*WRONG_FILES[cause](), without=without, accepted=True)
    assert (accepted.passed, "was accepted, although" in accepted.message) == (True, True)


def test_a_file_dated_a_year_early_is_blocked():
    later = portmort.simulate(lives=4000, extract_dates=[APRIL, date(2022, 5, 1)]).extracts
    assert "dated over six months after" in verdict(later[date(2022, 5, 1)], earlier=later[APRIL]).message


@pytest.mark.parametrize(
    "change",
    [
        renumbered,
        lambda extract: extract.assign(amount=1.1 * extract["amount"]),
        lambda extract: extract[extract["status"] == "alive"],
        lambda extract: extract.drop(columns="amount"),
        lambda extract: extract.assign(date_of_birth=extract["date_of_birth"].mask(extract.index % 4 == 0)),
    ],
    ids=["renumbered", "increased", "deaths purged", "no amounts", "many rejects"],
)
def test_the_right_file_in_another_form_is_not_blocked(change):
    assert verdict(change(extracts()[MAY])).passed


def test_a_quiet_month_in_a_tiny_scheme_is_not_blocked():
    tiny = extracts(lives=150)[APRIL]
    assert verdict(tiny, earlier=tiny).passed


def test_movements_are_blocked_if_repeated_or_of_another_portfolio():
    own, other = (extracts(seed, 10_000, movements=True) for seed in (0, 1))
    april = after(validated(own[MARCH], MARCH), own[APRIL], APRIL)

    def judged(extract):
        read = portmort.read_extract(extract, extract_date=MAY)
        return follows_on.judge(portmort.validate(read, earlier=april, extract_kind="movements").succession)

    assert [judged(each).passed for each in (own[MAY], own[APRIL], other[MAY])] == [True, False, False]


def test_the_newly_dead_who_vanish_keep_their_exposure_in_every_later_extract():
    files = extracts()
    was_alive = files[APRIL]["policy_id"][files[APRIL]["status"] == "alive"]
    gone = files[MAY]["policy_id"][(files[MAY]["status"] == "dead") & files[MAY]["policy_id"].isin(was_alive)]
    may = after(validated(files[APRIL], APRIL), files[MAY][~files[MAY]["policy_id"].isin(gone)])
    june = after(may, files[JUNE][~files[JUNE]["policy_id"].isin(gone)], JUNE)
    assert (follows_on.judge(may.succession).passed, len(gone) > 5) == (True, True)
    assert [vanished_members.judge(each.history).passed for each in (may, june)] == [False, True]
    for each in (may, june):
        assert_reconciles(each.reconciliation)
        kept = each.policies[each.policies["policy_id"].isin(gone)]
        assert kept[["status", "exit_date"]].to_numpy().tolist() == [["alive", pd.Timestamp(APRIL)]] * len(gone)
    back = after(may, files[JUNE], JUNE)
    pd.testing.assert_frame_equal(back.policies, validated(files[JUNE], JUNE).policies)


def test_a_block_that_leaves_with_its_deaths_leaves_the_past_as_it_was():
    def past(policies):
        exits = policies["exit_date"].clip(upper=pd.Timestamp("2020-01-01"))
        deaths = (policies["status"] == "dead") & (policies["exit_date"] == exits)
        return (exits - policies["entry_date"]).dt.days.clip(lower=0).sum(), deaths.sum()

    results = [validated(extracts()[APRIL], APRIL)]
    for day in (MAY, JUNE):
        results.append(after(results[-1], extracts()[day].query("gender == 'F'"), day))
    assert past(results[-1].policies) == pytest.approx(past(results[0].policies), rel=0.002)  # but for late reports
    assert results[-1].history["kind"].tolist() == ["full"] * 3


def test_the_old_deaths_of_a_block_taken_on_were_not_reported_late():
    april, merged = validated(extracts()[APRIL], APRIL), pd.concat([extracts()[MAY], renumbered(extracts(1)[MAY])])
    alone, both = (portmort.compare_extracts(april, after(april, each)).summary for each in (extracts()[MAY], merged))
    assert both["type_c"].item() == alone["type_c"].item() > 0


@pytest.mark.parametrize(
    "written",
    [
        "2025-06-30",
        "20250630",
        "2025 6 30",
        "30-06-2025",
        "30.6.2025",
        "06-30-2025",
        "30062025",
        "30-06-25",
        "30 June 2025",
        "30th of June, 2025",
        "June 30, 2025",
        "30JUN2025",
        "30-Jun-25",
        "2025-Jun-30",
        "30 juin 2025",
    ],
)
def test_a_date_in_a_name_is_read_as_people_write_it(written):
    path = Path(f"Scheme 12_{written}.csv")
    assert (date_in_name(path), name_without_date(path)) == (date(2025, 6, 30), "Scheme 12")


@pytest.mark.parametrize(
    ("written", "convention", "day"),
    [
        ("01-06-2025", "day first", date(2025, 6, 1)),
        ("01-06-2025", "month first", date(2025, 1, 6)),
        ("June 2025", "month end", date(2025, 6, 30)),
        ("Jun-25", "month start", date(2025, 6, 1)),
        ("2025-06", "month start", date(2025, 6, 1)),
        ("Q2 2025", "month end", date(2025, 6, 30)),
    ],
)
def test_an_unclear_date_is_asked_about_until_the_setting_settles_it(written, convention, day):
    with pytest.raises(ExtractError, match=f"{day.day} {day:%B %Y}.*{convention}"):
        date_in_name(path := Path(f"scheme {written}.xlsx"))
    assert (date_in_name(path, convention), name_without_date(path)) == (day, "scheme")


@pytest.mark.parametrize("name", ["Mars pensions.csv", "list 2025.csv", "scheme 12345678.csv", "Plan 1974 v2.csv"])
def test_other_words_and_numbers_are_no_date(name):
    assert (date_in_name(Path(name)), name_without_date(Path(name))) == (None, name.removesuffix(".csv"))


def test_the_deaths_may_tell_the_day_from_the_month_but_one_mistyped_death_does_not(tmp_path):
    home = Home(tmp_path / "home").create()
    extracts()[JUNE].to_csv(path := tmp_path / "scheme 01-06-2021.csv", index=False)
    assert str(identify(home, path).key) == "scheme/2021-06-01"
    mistyped = extracts()[MARCH].copy()
    mistyped.loc[mistyped.index[mistyped["status"] == "dead"][0], "end_date"] = pd.Timestamp("2021-04-20")
    mistyped.to_csv(path := tmp_path / "scheme 05-03-2021.csv", index=False)
    with pytest.raises(ExtractError, match="5 March 2021 or 3 May 2021"):
        identify(home, path)
    with pytest.raises(ExtractError, match="its name has no date"):
        identify(home, path.rename(tmp_path / "scheme.csv"))
