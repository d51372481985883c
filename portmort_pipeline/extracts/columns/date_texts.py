"""The distinct values of every date column, one column after another, as they are far fewer than the rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags, Ints
from portmort_pipeline.extracts.columns.times_of_day import slipped_a_day, without_time
from portmort_pipeline.extracts.formats.cells import NO_VALUE, shape_of

_NO_DATE = (
    r"[0 ./:-]*|9{2,4}[-/.]?99[-/.]?9{2,4}|0001[-/.]?01[-/.]?01|0?1[-/.]0?1[-/.]0001"
    r"|0?0[-/.]0?1[-/.]1900|0?1[-/.]0?0[-/.]1900|1900-01-00"  # the last three are Excel's zero
)


class DateTexts:
    def __init__(self, text: Mapping[str, pd.Series], headers: Mapping[str, str]) -> None:
        timed = {name: _distinct(column) for name, column in text.items()}
        slipped = slipped_a_day({name: (values, _counts(places, values)) for name, (places, values) in timed.items()})
        self.headers, self.places, found = headers, dict[str, Ints](), []
        self.slipped = {name: np.append(own, False)[timed[name][0]] for name, own in slipped.items() if own.any()}
        for name, (places, with_times) in timed.items():
            merged, values = _distinct(without_time(with_times))
            self.places[name] = np.append(merged, -1)[places]
            found.append(values)
        self.values = pd.concat(found, ignore_index=True)
        self.column = np.repeat(list(text), [len(values) for values in found])
        self.rows = np.concatenate([_counts(*each) for each in zip(self.places.values(), found, strict=True)])
        self.none = (self.values.str.fullmatch(_NO_DATE) | self.values.str.lower().isin(NO_VALUE)).to_numpy(bool)

    def example(self, among: Flags) -> str:
        """A date of birth is shown only by its shape."""
        place = int((among * (1 + (self.column != "date_of_birth"))).argmax())
        name, value = self.column[place], self.values[place]
        return f"{shape_of(value) if name == 'date_of_birth' else value} in column '{self.headers[name]}'"

    def in_most_of_column(self, among: Flags) -> Flags:
        """`among`, but only in the columns where it marks most of the dates."""
        most = [
            name
            for name in self.places
            if self.rows @ (among & (self.column == name)) > 0.9 * self.rows @ (~self.none & (self.column == name))
        ]
        return among & np.isin(self.column, most)


def _distinct(column: pd.Series) -> tuple[Ints, pd.Series]:
    places, values = pd.factorize(column)
    return places, pd.Series(values, dtype="str")


def _counts(places: Ints, values: pd.Series) -> Ints:
    return np.bincount(places + 1, minlength=len(values) + 1)[1:]
