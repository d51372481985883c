"""The Great Expectations suite that a setting names."""

import json
from typing import Any

from pydantic import PrivateAttr

from portmort_pipeline.errors import SettingsError
from portmort_pipeline.options import NamedFile


class SuiteFile(NamedFile):
    _expectations: list[dict[str, Any]] = PrivateAttr()
    _parameters: Any = PrivateAttr()

    def read(self, content: bytes) -> None:
        try:
            suite = json.loads(content)
        except ValueError:
            suite = None
        entries = suite.get("expectations") if isinstance(suite, dict) else None
        if not (isinstance(entries, list) and entries and all(map(_is_an_expectation, entries))):
            raise SettingsError(
                "it is not a suite of Great Expectations 1. It must be JSON with a list of 'expectations', each "
                "with a 'type' and its 'kwargs', as suite.to_json_dict() gives"
            )
        self._expectations, self._parameters = entries, suite.get("suite_parameters")

    @property
    def expectations(self) -> list[dict[str, Any]]:
        return self._expectations

    @property
    def parameters(self) -> Any:
        return self._parameters


def _is_an_expectation(entry: object) -> bool:
    return isinstance(entry, dict) and isinstance(entry.get("type"), str) and isinstance(entry.get("kwargs", {}), dict)
