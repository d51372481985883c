"""Spellings that Windows or macOS take for one folder are one portfolio, and an existing home carries on as it was."""

import json
import os
import unicodedata

import pytest

from portmort_pipeline.cli import running
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.store.archive import Receipt, archive, file_hash
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import files_waiting, identify, inbox_files
from portmort_pipeline.store.keys import keys_in
from portmort_pipeline.store.known_files import new_files
from tests.automation.test_automation import TINY
from tests.builders import command


def decomposed(text):
    return unicodedata.normalize("NFD", text)


@pytest.fixture
def store(tmp_path):
    return Home(tmp_path / "home").create()


def put(home, name, text=TINY):
    (path := home.inbox / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def receive(home, name, portfolio=None):
    """The portfolio under which the file is archived."""
    key = identify(home, path := put(home, name), portfolio).key
    archive(home, key, Receipt(path, file_hash(path), False))
    return key.portfolio


def as_first_release(home, name, portfolio):
    (folder := home.archive / portfolio / "2020-01-01" / "0001").mkdir(parents=True)
    (folder / (path := put(home, name)).name).write_text(TINY)
    receipt = {"file": path.name, "sha256": file_hash(path), "date_inferred": False}
    (folder / ".receipt.json").write_text(json.dumps(receipt))


def set_bandwidths(home, bandwidths):
    sections = [f'[portfolios."{name}"]\nbandwidth = {value}\n' for name, value in bandwidths.items()]
    home.settings_file.write_text("".join(sections), "utf-8")


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        *[("CON", "CON_"), ("nul", "nul_"), ("COM1", "COM1_"), ("LPT²", "LPT²_"), ("con.txt", "con_.txt")],
        *[("Aux .2", "Aux_ .2"), ("CONTOSO", "CONTOSO"), ("COM10", "COM10"), ("con 2", "con 2")],
        (decomposed("Société Café"), "Société Café"),
    ],
)
def test_a_name_is_stored_in_one_form_however_it_comes_and_keeps_its_settings(store, given, stored):
    set_bandwidths(store, {given: 0.3})
    assert receive(store, "any 2021-01-01.csv", given) == stored
    assert receive(store, f"{given}/2021-02-01.csv") == receive(store, f"{given} 2021-03-01.csv") == stored
    assert store.settings().of(stored).bandwidth == 0.3


def test_capitals_do_not_split_a_portfolio_or_lose_its_settings(store):
    set_bandwidths(store, {"SCHEME": 0.3})
    together = [put(store, name) for name in ("Scheme 2021-01-01.csv", "scheme 2021-02-01.csv")]
    assert [identify(store, path).key.portfolio for path in together] == ["Scheme", "Scheme"]
    assert receive(store, "sCHEME/2021-03-01.csv") == receive(store, "x 2021-04-01.csv", "scheme") == "Scheme"
    assert store.settings().of("Scheme").bandwidth == 0.3
    shown = command(store.root, "inspect", together[1]).output
    assert ("portfolio 'Scheme'" in shown, "[portfolios.SCHEME]" in shown) == (True, True)


@pytest.mark.parametrize(
    ("name", "options", "warns"),
    [("scheme", [], True), ("Scheme", [], False), ("x", ["--portfolio", "SCHEME"], True), ("other", [], False)],
)
def test_the_command_says_when_it_takes_a_name_for_one_spelt_alike(store, monkeypatch, name, options, warns):
    receive(store, "Scheme/2021-01-01.csv")
    monkeypatch.setattr(running, "run_arrivals", lambda *_: running.DONE)
    shown = command(store.root, "run", put(store, f"{name} 2021-02-01.csv"), *options).output
    assert shown.count("is taken as portfolio 'Scheme'") == warns


@pytest.mark.parametrize("where", ["inbox", "portmort.toml"])
def test_two_new_portfolios_that_differ_only_in_capitals_are_not_mixed(store, where):
    receive(store, "ABC/2021-01-01.csv")
    if where == "portmort.toml":
        set_bandwidths(store, {"ABC": 0.3, "abc": 0.4})
    with pytest.raises(ExtractError, match=f"{where} named 'ABC' and 'abc'"):
        receive(store, "abc/2021-01-01.csv" if where == "inbox" else "abc 2021-01-01.csv")
    assert receive(store, "ABC/2021-02-01.csv") == "ABC"


def test_a_home_of_the_first_release_carries_on_as_it_was(store):
    folders = {name: name for name in ("CON", "Scheme", "scheme", decomposed("연금"))}
    folders |= {decomposed("Café"): "Cafe", decomposed("Müller AG"): "Mu_ller AG"}
    for folder, portfolio in folders.items():
        as_first_release(store, f"{folder}/2020-01-01.csv", portfolio)
    set_bandwidths(store, {"Scheme": 0.3, "CON": 0.4})
    assert (new_files(store), any(files_waiting(store).values())) == ([], False)
    assert {folder: receive(store, f"{folder}/2021-01-01.csv") for folder in folders} == folders
    assert receive(store, "Müller AG 2021-02-01.csv") == "Mu_ller AG"
    assert {key.portfolio for key in keys_in(store.archive)} == {*folders.values()}
    settings = store.settings()
    assert [settings.of(name).bandwidth for name in ("Scheme", "CON")] == [0.3, 0.4]
    assert settings.of("scheme") == settings.of("other")
    with pytest.raises(ExtractError, match="named 'Scheme' and 'scheme'"):
        receive(store, "SCHEME 2021-03-01.csv")


def test_an_accent_tells_two_new_portfolios_apart(store):
    assert [receive(store, f"{name} 2021-01-01.csv") for name in ("Cafe", decomposed("Café"))] == ["Cafe", "Café"]


def test_a_folder_listed_with_its_accent_apart_is_not_overlooked(store, monkeypatch):
    monkeypatch.setattr(os, "scandir", lambda path, scandir=os.scandir: scandir(decomposed(str(path))))
    (store.archive / decomposed("Café") / "2021-01-01").mkdir(parents=True)
    assert [*map(str, keys_in(store.archive))] == ["Café/2021-01-01"]


def test_simulated_extracts_do_not_join_real_ones_spelt_alike(store):
    put(store, "Scheme/2021-01-01.csv")
    run = command(store.root, "simulate", "--portfolio", "scheme", "--lives", 100)
    assert (run.exit_code, "were not simulated" in run.output) == (2, True)


def test_the_inbox_is_listed_in_order_and_its_unread_files_are_found(store):
    receive(store, "a/2021-01-01.csv")
    for name in ("a/~$x.xlsx", "a/.hidden/x.csv", "a/Thumbs.db", "a/x.PART"):
        put(store, name, "clutter")
    unread = [put(store, name) for name in ("b/deep/x.csv", "b 2/x.csv", "c-2021-01-01.csv", "d-2021-01-01.csv")]
    (store.inbox / "a" / "loop").symlink_to("loop")
    assert inbox_files(store) == [store.inbox / "a/2021-01-01.csv", *unread]
    assert files_waiting(store) == {"a": []} | {
        name: [path] for name, path in zip(["b", "b 2", "c", "d"], unread, strict=True)
    }
