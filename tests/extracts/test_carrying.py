"""Rolling files and files of movements give what full files would."""

import shutil

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import portmort_pipeline as portmort
from portmort_pipeline.errors import ExtractError
from tests.builders import SHORT_DELAY, assert_reconciles, command, result_table, validated

MONTHS = [month.date() for month in pd.date_range("2020-01-01", periods=13, freq="MS")]
KINDS = {"rolling": {"deaths_kept_years": 13 / 12}, "movements": {"movements": True}}


def files(kind=None, months=MONTHS[:3], lives=2000, **scenario):
    return portmort.simulate(
        lives=lives, extract_dates=months, **SHORT_DELAY | scenario, **KINDS.get(kind, {})
    ).extracts


def in_turn(extracts, **settings):
    results = []
    for date, extract in [(date, extract) for date, extract in extracts.items() if len(extract)]:
        read = portmort.read_extract(extract, extract_date=date)
        results.append(portmort.validate(read, earlier=results[-1] if results else None, **settings))
        assert_reconciles(results[-1].reconciliation)
    return results


def over_the_period_covered(full, extracts):
    """The full files, less the policies that had been purged before the first of these."""
    date, first = next(iter(extracts.items()))
    purged = set(full[date]["policy_id"]) - set(first["policy_id"])
    return {date: extract[~extract["policy_id"].isin(purged)] for date, extract in full.items()}


def spells(result):
    return portmort.deduplicate(result).spells


def kinds(result):
    return result.history["kind"].tolist()


@pytest.mark.whole_runs
@pytest.mark.parametrize("kind", KINDS)
def test_a_year_gives_the_lives_nowcast_and_basis_of_the_full_files(kind):
    extracts = files(kind, MONTHS, 4000)
    found = []
    for each in (extracts, over_the_period_covered(files(None, MONTHS, 4000), extracts)):
        *earlier, latest = in_turn(each)
        lives = portmort.deduplicate(latest)
        basis = portmort.mortality_basis(lives, earlier=earlier[-3:])
        found.append([lives.spells, portmort.nowcast(lives, earlier=earlier).deaths, basis.rates, basis.reserves])
        assert kinds(latest) == ["full", *[kind if each is extracts else "full"] * 12]
    for rebuilt, full in zip(*found, strict=True):
        pd.testing.assert_frame_equal(rebuilt, full, rtol=1e-9)


@pytest.mark.whole_runs
@given(
    kind=st.sampled_from(list(KINDS)),
    seed=st.integers(0, 99),
    faults=st.sets(st.sampled_from(["tranches", "policy_versions", "reissued_policies", "deaths_being_processed"])),
    ids=st.sampled_from([["policy_id", "client_id"], ["policy_id"]]),
    increase=st.sampled_from([0, 0.03]),
)
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
def test_any_layout_gives_the_lives_of_the_full_files(kind, seed, faults, ids, increase):
    scenario = {"seed": seed, "faults": sorted(faults), "names": True, "pension_increase": increase, "lives": 1500}
    extracts, full = (files(each, MONTHS[2:6], **scenario) for each in (kind, None))
    unused = {"policy_id", "client_id"} - set(ids)
    rebuilt, expected = (
        in_turn({date: extract.drop(columns=unused) for date, extract in each.items()})[-1]
        for each in (extracts, over_the_period_covered(full, extracts))
    )
    pd.testing.assert_frame_equal(spells(rebuilt), spells(expected))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("unused", [["policy_id"], ["policy_id", "client_id"]])
def test_policies_are_followed_without_their_ids(kind, unused):
    extracts, full = (files(each, policies_per_life=1) for each in (kind, None))
    rebuilt, expected = (
        in_turn({date: extract.drop(columns=unused) for date, extract in each.items()})[-1]
        for each in (extracts, over_the_period_covered(full, extracts))
    )
    pd.testing.assert_frame_equal(spells(rebuilt), spells(expected))


def with_no_client_ids(kind, known_by):
    """Many buy a second policy, and only their name or national id shows that they have a first."""
    extracts = files(kind, MONTHS[:7:3], 1000, second_policy_share=0.5, names=known_by == "name")
    return {
        date: extract.rename(columns={"client_id": "national_id" if known_by == "national_id" else "unused"})
        for date, extract in extracts.items()
    }


@pytest.mark.parametrize("known_by", ["name", "national_id"])
def test_a_second_policy_in_a_file_of_movements_joins_its_life(known_by):
    rebuilt, full = (in_turn(with_no_client_ids(kind, known_by))[-1] for kind in ("movements", None))
    assert (full.policies["entry_date"] > pd.Timestamp(MONTHS[0])).sum() > 20
    pd.testing.assert_frame_equal(spells(rebuilt), spells(full))


def test_a_rolling_file_is_followed_when_its_policies_are_renumbered():
    extracts = files("rolling")
    expected, last = spells(in_turn(extracts)[-1]), extracts[MONTHS[2]]
    extracts[MONTHS[2]] = last.assign(policy_id="NEW" + last["policy_id"])
    pd.testing.assert_frame_equal(spells(in_turn(extracts)[-1]), expected)

    other = files(seed=1)[MONTHS[2]]
    extracts[MONTHS[2]] = other.assign(policy_id="X" + other["policy_id"], client_id="X" + other["client_id"])
    assert "does not follow on" in in_turn(extracts)[-1].notes[-1]


def test_a_pension_that_misses_the_years_increase_has_not_disappeared():
    extracts = files("movements", MONTHS[1:5], pension_increase=0.03)
    expected, april = in_turn(extracts)[-1], extracts[MONTHS[4]]
    extracts[MONTHS[4]] = april.drop(april.index[april["status"] == "alive"][:50])
    result = in_turn(extracts)[-1]
    assert len(april) > 1000
    assert (kinds(result)[-1], result.policies["exit_date"].value_counts().max()) == (
        "movements",
        expected.policies["exit_date"].value_counts().max(),
    )


def test_each_carried_record_is_counted():
    extracts = files("rolling")
    result, (first, *_, last) = in_turn(extracts)[-1], extracts.values()
    purged = first[~first["policy_id"].isin(last["policy_id"])]
    carried = result.reconciliation.query("category == 'carried'")[["records", "deaths", "pension"]]
    assert len(purged) > 10
    assert (-carried.sum()).tolist() == pytest.approx([len(purged), len(purged), purged["amount"].sum()])
    assert result.policies["row"].isna().sum() == result.history["carried"].iloc[-1] == len(purged)


@pytest.mark.parametrize("kind", ["rolling", None])
def test_a_policy_that_disappears_is_reported_and_never_dead(kind):
    extracts = files(kind, MONTHS[:2], 10_000, faults=["vanishing_policies"])
    result, (first, last) = in_turn(extracts)[-1], extracts.values()
    gone = first["policy_id"][(first["status"] == "alive") & ~first["policy_id"].isin(last["policy_id"])]
    assert len(gone) > 5
    assert result.history["missing"].iloc[-1] == len(gone)
    assert any(note.startswith(f"{len(gone)} of the") for note in result.notes)
    kept = result.policies[result.policies["policy_id"].isin(gone)]
    assert kept[["status", "exit_date"]].to_numpy().tolist() == [["alive", pd.Timestamp(MONTHS[0])]] * len(gone)
    assert portmort.compare_extracts(in_turn(extracts)[0], result).changes["policies_gone"].item() == len(gone)


@pytest.mark.parametrize("kind", KINDS)
def test_corrections_replace_what_was_carried(kind):
    extracts = files(kind, MONTHS[:2])
    first, second = extracts.values()
    death = first[first["status"] == "dead"].nlargest(1, "end_date")
    living = first[first["policy_id"].isin(first["policy_id"][first["status"] == "alive"][-2:])]
    changes = pd.concat(
        [
            death.assign(status="alive", end_date=pd.NaT),
            living[:1].assign(date_of_birth=pd.Timestamp("1944-04-04")),
            living[1:].assign(commencement_date=pd.Timestamp("2016-06-06")),
        ]
    )
    plain = in_turn(extracts)[-1].policies
    extracts[MONTHS[1]] = pd.concat([second[~second["policy_id"].isin(changes["policy_id"])], changes])
    policies = in_turn(extracts)[-1].policies.set_index("policy_id")
    assert len(policies) == len(plain)
    for ours, theirs in [("status",) * 2, ("date_of_birth",) * 2, ("entry_date", "commencement_date")]:
        assert policies[ours][changes["policy_id"]].tolist() == changes[theirs].tolist()


@pytest.mark.parametrize("kind", ["rolling", None])
def test_a_death_that_is_deleted_as_a_mistake_is_not_brought_back(kind):
    extracts = files(kind, MONTHS[:2])
    first, second = extracts.values()
    mistake = first[first["status"] == "dead"].nlargest(20, "end_date")["policy_id"].iloc[-1]
    extracts[MONTHS[1]] = second[second["policy_id"] != mistake]
    result = in_turn(extracts)[-1]
    assert (kinds(result)[-1], mistake in set(result.policies["policy_id"])) == (kind or "full", False)


def test_a_rejected_movement_does_not_leave_the_dead_in_force():
    extracts = files("movements")
    second = extracts[MONTHS[1]]
    spoilt = second["policy_id"] == second["policy_id"][second["status"] == "dead"].iloc[0]
    extracts[MONTHS[1]] = second.assign(end_date=second["end_date"].mask(spoilt))
    policy = in_turn(extracts)[-1].policies.set_index("policy_id").loc[second["policy_id"][spoilt].item()]
    assert (policy["status"], policy["exit_date"]) == ("alive", pd.Timestamp(MONTHS[0]))


def test_a_file_cut_short_is_not_taken_for_movements_unless_the_setting_says_so():
    extracts = files(None, MONTHS[:2])
    extracts[MONTHS[1]] = extracts[MONTHS[1]].head(300)
    assert (in_turn(extracts)[-1].policies["exit_date"] > pd.Timestamp(MONTHS[0])).sum() <= 300
    assert kinds(in_turn(extracts, extract_kind="movements")[-1]) == ["full", "movements"]
    assert kinds(in_turn(files("rolling"), extract_kind="full")[-1]) == ["full"] * 3


def test_movements_that_lack_a_month_or_the_late_reports_are_doubted_from_then_on():
    def doubts(extracts):
        return " ".join(in_turn(extracts)[-1].notes[1:])

    extracts = files("movements", MONTHS[:6], 10_000)
    assert doubts(extracts) == ""
    assert "missing between 2020-02-01 and 2020-04-01" in doubts({d: e for d, e in extracts.items() if d != MONTHS[2]})
    by_date_of_death = files(None, MONTHS[:6], 10_000, faults=["movements_only"]) | {MONTHS[0]: extracts[MONTHS[0]]}
    assert "late reports are never sent" in doubts(by_date_of_death)
    assert doubts(files("movements", MONTHS[:7:3], 10_000)) == ""


def test_movements_need_an_opening_position():
    date, movements = list(files("movements").items())[1]
    with pytest.raises(ExtractError, match="no opening position"):
        portmort.validate(portmort.read_extract(movements, extract_date=date), extract_kind="movements")
    with pytest.raises(ExtractError, match="no opening position"):
        portmort.validate(
            portmort.read_extract(files("movements")[MONTHS[2]], extract_date=MONTHS[2]),
            earlier=validated(movements, date),
        )


def deliver(home, extracts, *dates):
    (inbox := home / "inbox" / "scheme").mkdir(parents=True, exist_ok=True)
    for date in dates:
        extracts[date].to_csv(inbox / f"{date}.csv", index=False)
    return command(home, "run")


@pytest.mark.whole_runs
def test_late_and_blocked_movements_flow_through_the_pipeline(tmp_path):
    extracts, last = files("movements"), f"scheme/{MONTHS[2]}"
    refused = deliver(tmp_path, extracts, MONTHS[2])
    assert (refused.exit_code, "no opening position" in refused.output) == (2, True), refused.output

    spoilt = extracts | {MONTHS[1]: extracts[MONTHS[1]].assign(end_date=pd.NaT)}
    blocked = deliver(tmp_path, spoilt, *MONTHS[:2])
    assert ("blocked by reject_rate" in blocked.output, "Correct that one" in blocked.output) == (True, True)

    assert deliver(tmp_path, extracts, MONTHS[1]).exit_code == 0
    expected = in_turn(files())
    lives = result_table(tmp_path, last, "lives")
    assert lives.astype(spells(expected[-1]).dtypes).equals(spells(expected[-1]))
    nowcast = portmort.nowcast(portmort.deduplicate(expected[-1]), earlier=expected[:-1]).deaths
    assert result_table(tmp_path, last, "nowcast")["estimated"].tolist() == pytest.approx(nowcast["estimated"].tolist())
    assert_reconciles(result_table(tmp_path, last, "reconciliation"))
    assert "+ carried: in force" in (tmp_path / "results" / last / "report.html").read_text("utf-8")

    # Only the previous extract's tables are needed.
    for table in (tmp_path / "results" / "scheme" / str(MONTHS[0])).glob("polic*.parquet"):
        table.unlink()
    shutil.rmtree(tmp_path / "work")
    assert command(tmp_path, "run", tmp_path / "inbox" / f"{last}.csv").exit_code == 0
    assert result_table(tmp_path, last, "lives").equals(lives)


@pytest.mark.whole_runs
def test_names_are_matched_between_runs_by_digests_that_cannot_be_worked_out_from_the_names(tmp_path):
    extracts, date = with_no_client_ids("movements", "name"), MONTHS[3]
    assert deliver(tmp_path, extracts, MONTHS[0], date).exit_code == 0
    expected = validated(with_no_client_ids(None, "name")[date], date)
    lives, digests = (result_table(tmp_path, f"scheme/{date}", name) for name in ("lives", "digests"))
    assert lives.astype(spells(expected).dtypes).equals(spells(expected))
    assert len(digests) == len(expected.digests) > 1000
    assert not digests["digest"].isin(expected.digests["digest"]).any()


@pytest.mark.whole_runs
@pytest.mark.parametrize("restored", [True, False])
def test_nothing_is_carried_across_a_lost_key_until_either_remedy_is_taken(tmp_path, restored):
    extracts, date = with_no_client_ids("movements", "name"), MONTHS[3]
    deliver(tmp_path, extracts, MONTHS[0])
    lost = (key := tmp_path / "keys" / "scheme.key").rename(tmp_path / "lost")
    refused = deliver(tmp_path, extracts, date)
    assert (refused.exit_code, "key has changed" in refused.output) == (2, True), refused.output
    if restored:
        lost.replace(key)
    else:
        shutil.rmtree(tmp_path / "results" / "scheme")
    assert command(tmp_path, "run").exit_code == 0
    expected = spells(validated(with_no_client_ids(None, "name")[date], date))
    assert result_table(tmp_path, f"scheme/{date}", "lives").astype(expected.dtypes).equals(expected)


@pytest.mark.whole_runs
def test_a_month_with_no_movements(tmp_path):
    extracts = files(None, MONTHS[:2], 500)
    extracts[MONTHS[1]] = extracts[MONTHS[1]].head(0)
    assert 'set extract_kind = "movements"' in deliver(tmp_path, extracts, *MONTHS[:2]).output
    (tmp_path / "portmort.toml").write_text('[defaults]\nextract_kind = "movements"')
    run = command(tmp_path, "run")
    assert (run.exit_code, "could not be completed" in run.output) == (0, False), run.output
    before, after = (result_table(tmp_path, f"scheme/{date}", "policies") for date in MONTHS[:2])
    assert after["status"].tolist() == before["status"].tolist()
    assert set(after["exit_date"][after["status"] == "alive"]) == {MONTHS[1]}
