"""Check settings against their pydantic model, and word what is wrong for the person who wrote them."""

import hashlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    computed_field,
    model_validator,
)

from portmort_pipeline.dates import as_date
from portmort_pipeline.errors import SettingsError, suggest

Options = TypeVar("Options", bound=BaseModel)


# pydantic alone would take a number, such as a year, for seconds since 1970.
Date = Annotated[date, BeforeValidator(as_date)]


_LARGEST_FILE_BYTES = 50_000_000
_files_read: ContextVar[dict[Path, bytes]] = ContextVar("files_read")


@contextmanager
def recording_files() -> Iterator[dict[Path, bytes]]:
    """Gather the content of each file that the settings parsed meanwhile name."""
    files: dict[Path, bytes] = {}
    token = _files_read.set(files)
    try:
        yield files
    finally:
        _files_read.reset(token)


class NamedFile(BaseModel):
    """A file that a setting names. It is read with the settings, so a fault is found early and a change is seen."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    file: Path
    _sha256: str = PrivateAttr()

    @abstractmethod
    def read(self, content: bytes) -> None:
        """Keep what the file holds, or raise SettingsError."""

    @model_validator(mode="before")
    @classmethod
    def _a_name_alone_is_the_file(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value

    @model_validator(mode="after")
    def _load(self, info: ValidationInfo) -> Self:
        path = (info.context or {}).get("folder", Path()) / self.file
        try:
            if path not in (files := _files_read.get({})):
                if not path.is_file() or path.stat().st_size > _LARGEST_FILE_BYTES:
                    raise SettingsError("there is no such file, or it is far too large. Check the path")
                files[path] = path.read_bytes()
            self.read(content := files[path])
        except (SettingsError, OSError) as error:
            raise ValueError(f"{path}: {error}") from None
        self._sha256 = hashlib.sha256(content).hexdigest()
        return self

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sha256(self) -> str:
        return self._sha256


def parse_options(model: type[Options], values: Mapping[str, Any], where: str = "", folder: Path = Path()) -> Options:
    """Check the settings. A file that a setting names is looked for in `folder`."""
    try:
        return model.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        problems = [_describe(model, problem, where) for problem in error.errors()]
        raise SettingsError(" ".join(dict.fromkeys(problems))) from None


def _describe(model: type[BaseModel], problem: Mapping[str, Any], where: str) -> str:
    path = problem["loc"]
    setting = ".".join(str(part) for part in (where, *path) if isinstance(part, str) and part and part != "[key]")
    if problem["type"] == "extra_forbidden":
        return f"Unknown setting '{setting}'. {suggest(path[-1], _keys_at(model, path[:-1]))}"
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    reason += "" if reason.endswith("?") else "."
    return f"Setting '{setting}': {reason}" if setting else reason


def _keys_at(model: type[BaseModel], path: Iterable[str]) -> Iterable[str]:
    for part in path:
        if part in model.model_fields:
            annotation = model.model_fields[part].annotation
            nested: list[Any] = [
                kind for kind in (annotation, *getattr(annotation, "__args__", ())) if hasattr(kind, "model_fields")
            ]
            model = nested[0] if nested else model
    return model.model_fields
