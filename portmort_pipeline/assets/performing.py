"""Make one asset of an extract: take its inputs from `work/`, run its step and its checks, and store the result."""

import hashlib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import dagster as dg

import portmort_pipeline
from portmort_pipeline.analysis.evaluation import Analysis
from portmort_pipeline.analysis.graph import STEPS, Step, parameters
from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.checks.suites import through_great_expectations
from portmort_pipeline.errors import ExtractError, OutOfTurn
from portmort_pipeline.extracts.columns.identities import keyed
from portmort_pipeline.extracts.formats.cells import NoRecords
from portmort_pipeline.extracts.history.kinds import MOVEMENTS
from portmort_pipeline.extracts.reading import Extract, inferred_date
from portmort_pipeline.store.archive import Receipt, file_hash, require_unaltered
from portmort_pipeline.store.companions import read_with_companions
from portmort_pipeline.store.digest_keys import digest_key
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.previous import previous_of, rival_of
from portmort_pipeline.store.results import release_memory
from portmort_pipeline.store.work import Record, Work

_GIVEN = {
    "extract_date": lambda run: run.key.extract_date,
    "previous": previous_of,
    "rival": rival_of,
    "accepted": lambda run: bool(run.receipt and run.receipt.accepted),
}


class Source(dg.Config):
    """A newly received file. With none, the extract is read from the archive."""

    path: str | None = None
    accept: bool = False  # it need not follow from the extract before
    others: list[str] | None = None  # new files of the same date, which may hold the rest of the extract


@dataclass(frozen=True)
class Performed:
    result: Any
    record: Record
    is_reused: bool


def perform(step: Step, run: ExtractRun, source: Source | None, shared: dict[str, Any]) -> Performed:
    """`shared` holds the results of the shared steps, by the version of the run's inputs. It gains any that are new."""
    known = {"received": _receive(run, source)} if source else {}
    work = Work(run.home, run.key, run.inputs_version)
    parents = {name: work.record(name) for name in step.parents}
    for record in parents.values():
        if record.blocked:  # a blocking check stops only its own run, and this may be a later run of one asset
            raise OutOfTurn(f"{run.key} is blocked. {record.blocked}")
    known |= {name: given(run) for name, given in _GIVEN.items()} | shared.get(run.inputs_version, {})
    analysis = Analysis(run.settings, known, work.load)

    recipe = _recipe(step, run.settings, parents)
    reused = work.reusable(step, recipe)
    known[step.name] = result = analysis.compute(step) if reused is None else reused
    release_memory()
    verdicts = analysis.verdicts(step, through_great_expectations)
    findings = tuple(analysis.findings(step, verdicts))
    record = Record(run.inputs_version, recipe, findings=findings, verdicts=tuple(verdicts.items()))
    record = work.save(step, result, record) if reused is None else work.renew(step, record)
    shared[run.inputs_version] = {name: each for name, each in known.items() if name in STEPS and STEPS[name].is_shared}
    return Performed(result, record, reused is not None)


def _recipe(step: Step, settings: PortfolioSettings, parents: dict[str, Record]) -> str | None:
    """Return a digest of all that the step reads; or None if it reads a file, or another extract's results."""
    fields, waiting = set[str](), [step]
    for each in waiting:
        for name, kind in parameters(each.function).items():
            if name == "settings" or name in PortfolioSettings.model_fields:
                fields |= {*kind.model_fields} if name == "settings" else {name}
            elif name not in STEPS:
                return None
            elif not STEPS[name].group:
                waiting.append(STEPS[name])
    read = [_code_digest(), settings.model_dump_json(include=fields), *(each.content for each in parents.values())]
    return hashlib.sha256(" ".join(read).encode()).hexdigest()


@cache
def _code_digest() -> str:
    """A checkout can change between two releases."""
    sources = sorted(Path(portmort_pipeline.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _receive(run: ExtractRun, source: Source) -> Extract:
    """Read the file, and archive it if it is new."""
    others: list[Receipt] = []
    if source.path:
        received = Receipt(Path(source.path), file_hash(Path(source.path)))
        others = [Receipt(path, file_hash(path)) for path in map(Path, source.others or ()) if path.is_file()]
        latest = dict.fromkeys([*run.versions[-1:], *filter(None, [run.receipt])])  # they differ if one is blocked
        others += [part for each in latest for part in (each, *each.companions)]
    elif run.receipt:
        require_unaltered(received := run.receipt)
    else:
        raise ExtractError(f"The archive has no file for {run.key}. Give one to `portmort run`.")

    extract_date = run.key.extract_date
    try:
        received, extract = read_with_companions(received, others, run.settings.layout, extract_date)
    except NoRecords as error:
        if run.earlier is None:
            raise
        if run.settings.extract_kind != MOVEMENTS:
            raise ExtractError(f'{error} If there were no movements, set extract_kind = "movements".') from None
        extract = Extract.with_no_records(extract_date)
    if source.path or source.accept:
        run.receive(replace(received, accepted=source.accept))
    assert run.receipt
    if len(extract.digests):
        extract = replace(
            extract, digests=keyed(extract.digests, digest_key(run.home, run.key.portfolio, run.receipt.path))
        )
    return replace(extract, findings=extract.findings + (inferred_date(extract_date),) * received.date_inferred)
