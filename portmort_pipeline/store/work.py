"""Each asset's result for an extract, kept in `work/` until all are published together.

Tables are Parquet, and the rest is MessagePack. Unlike a pickle, that can hold only data.
"""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
import pandas as pd
from pydantic import BaseModel

from portmort_pipeline.analysis.graph import Step
from portmort_pipeline.checks.check import ERROR, Verdict
from portmort_pipeline.errors import NotApplicable, OutOfTurn
from portmort_pipeline.findings import UNSTORED, Finding
from portmort_pipeline.store.archive import file_hash
from portmort_pipeline.store.files import move, swap_in, with_retries
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import read_table, write_parquet
from portmort_pipeline.tables import TABLES

_RECORD_FILE, _VALUE_FILE = "record.msgpack", "value.msgpack"


@dataclass(frozen=True)
class Record:
    """What is known of a stored result without reading it."""

    inputs_version: str  # of the run
    recipe: str | None = None  # a digest of all that the step read. None if it must always be worked out
    content: str = ""  # a digest of its files
    skipped: Finding | None = None
    findings: tuple[Finding, ...] = ()
    verdicts: tuple[tuple[str, Verdict], ...] = ()

    @property
    def blocked(self) -> str:
        """Why nothing may be made from it, if that is so."""
        return " ".join(each.message for _, each in self.verdicts if not each.passed and each.severity == ERROR)


@dataclass(frozen=True)
class Work:
    """Two runs of an extract may overlap, so each read checks that it is of the inputs expected."""

    home: Home
    key: ExtractKey
    inputs_version: str

    def save(self, step: Step, result: Any, record: Record) -> Record:
        """`result` may be the NotApplicable that stands for it, which is stored as empty tables."""
        applies = not isinstance(result, NotApplicable)
        with self.home.scratch() as folder:
            for name, field in step.tables.items():
                table = getattr(result, field) if applies else pd.DataFrame()
                write_parquet(TABLES[name].to_arrow(table), folder / f"{name}.parquet")
            value = {name: getattr(result, name) for name in _values(step)} if applies else Finding.of(result)
            (folder / _VALUE_FILE).write_bytes(_encoded(value))
            record = replace(record, content=_digest(folder), skipped=None if applies else Finding.of(result))
            (folder / _RECORD_FILE).write_bytes(_encoded(record))
            with self.home.locked(str(self.key)):
                swap_in(folder, self._folder(step.name))
        return record

    def renew(self, step: Step, record: Record) -> Record:
        """Take the `reusable` result of an earlier run as this run's."""
        with self.home.scratch() as folder, self.home.locked(str(self.key)):
            if (old := self._any_record(step.name)) is None or old.recipe != record.recipe:
                raise OutOfTurn(f"Another run of {self.key} has overtaken this one.")
            record = replace(record, content=old.content, skipped=old.skipped)
            (folder / _RECORD_FILE).write_bytes(_encoded(record))
            move(folder / _RECORD_FILE, self._folder(step.name) / _RECORD_FILE)
        return record

    def load(self, step: Step) -> Any:
        with self.home.locked(str(self.key)):
            return self._result(step, self._required(step.name))

    def reusable(self, step: Step, recipe: str | None) -> Any:
        """Return the result of an earlier run if it was made by this recipe and is undamaged, and otherwise None."""
        with self.home.locked(str(self.key)), suppress(OSError):
            record = self._any_record(step.name)
            if recipe and record and record.recipe == recipe and record.content == _digest(self._folder(step.name)):
                return self._result(step, record)
        return None

    def record(self, name: str) -> Record:
        if record := self.current_record(name):  # the lock is needed only to be sure that it is absent, and is slow
            return record
        with self.home.locked(str(self.key)):
            return self._required(name)

    def current_record(self, name: str) -> Record | None:
        record = self._any_record(name)
        return record if record and record.inputs_version == self.inputs_version else None

    def table(self, asset: str, name: str) -> pd.DataFrame:
        with self.home.locked(str(self.key)):
            self._required(asset)
            return self._table(asset, name)

    def table_files(self, name: str) -> dict[str, Path]:
        """The caller must hold the extract's lock."""
        self._required(name)
        return {path.stem: path for path in self._folder(name).glob("*.parquet")}

    def _required(self, name: str) -> Record:
        if (record := self.current_record(name)) is None:
            raise OutOfTurn(
                f"{name} has not been made for {self.key} from its present file and settings, and the extracts "
                "before it. Run `portmort run`, or materialize all of the assets."
            )
        return record

    def _any_record(self, name: str) -> Record | None:
        with suppress(FileNotFoundError, msgspec.DecodeError):
            return msgspec.msgpack.decode(self._read(name, _RECORD_FILE), type=Record)
        return None

    def _result(self, step: Step, record: Record) -> Any:
        if record.skipped:
            return NotApplicable(record.skipped)
        kind = msgspec.defstruct("Values", list(_values(step).items()))
        values = msgspec.msgpack.decode(self._read(step.name, _VALUE_FILE), type=kind, dec_hook=_from_plain)
        tables = {field: self._table(step.name, name) for name, field in step.tables.items()}
        return step.result_type(**msgspec.structs.asdict(values), **tables)

    def _table(self, asset: str, name: str) -> pd.DataFrame:
        return with_retries(lambda: read_table(self._folder(asset), name), self._folder(asset))

    def _read(self, name: str, file: str) -> bytes:
        return with_retries((self._folder(name) / file).read_bytes, self._folder(name))

    def _folder(self, name: str) -> Path:
        return self.home.work / str(self.key) / name


def _values(step: Step) -> dict[str, Any]:
    """Return the type of each field of its result that is stored, and is not a table."""
    return {
        name: kind
        for name, kind in get_type_hints(step.result_type, include_extras=True).items()
        if name not in step.tables.values() and not (get_origin(kind) is Annotated and UNSTORED in get_args(kind))
    }


def _digest(folder: Path) -> str:
    hashes = [file_hash(path) for path in sorted(folder.iterdir()) if path.name != _RECORD_FILE]
    return hashlib.sha256(" ".join(hashes).encode()).hexdigest()


def _encoded(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_to_plain)


def _to_plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tolist() if value.dtype == object else value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, date):  # a Timestamp
        return str(value)[:10]
    raise NotImplementedError(f"{type(value)} cannot be stored")


def _from_plain(kind: Any, plain: Any) -> object:
    if np.ndarray not in (kind, get_origin(kind)):
        return kind.model_validate(plain)
    dtype, shape, content = plain
    return (
        np.array(content, object) if isinstance(content, list) else np.frombuffer(content, dtype).reshape(shape).copy()
    )
