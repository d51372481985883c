"""Cut published tables short, continue them, and compare the annuity at 65 with that on the whole table.

python -m benchmarks.short_tables FOLDER_OF_XTBML
"""

import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from portmort_pipeline.basis.tables.files import Xtbml, read_rates
from portmort_pipeline.basis.tables.reference_table import ReferenceTable
from portmort_pipeline.errors import SettingsError

CUTS, DISCOUNT_RATE, WHOLE_FROM = (85, 90, 100), 0.03, 105


def annuity(ages, q):
    alive = np.r_[1, np.cumprod(1 - q[(ages >= 65) & (ages < 120)])]
    return alive @ (1 + DISCOUNT_RATE) ** -np.arange(len(alive)) - 0.5


def errors(rates, whole, cut):
    """Return the relative error of the table continued, and of one held flat."""
    short = ReferenceTable.of(replace(rates, q_by_age={age: q for age, q in rates.q_by_age.items() if age < cut}))
    flat = np.where(whole.ages < cut, whole.q, rates.q_by_age[cut - 1])
    return np.array([annuity(short.ages, short.q), annuity(whole.ages, flat)]) / annuity(whole.ages, whole.q) - 1


def main(folder):
    found = []
    for path in sorted(folder.glob("*.xml")):
        with suppress(SettingsError):
            kind, rates = Xtbml.parse(content := path.read_bytes()).kind, read_rates(content, "", None, None)
            whole = ReferenceTable.of(rates)
            runs_on = whole.ages[0] <= 65 and (whole.continued_from or WHOLE_FROM) >= WHOLE_FROM
            if runs_on and kind.startswith(("Annuitant", "Population")):
                found.append([errors(rates, whole, cut) for cut in CUTS])
    print(f"{len(found)} tables. Median, 95th percentile and largest error, continued and then flat:")
    for cut, own in zip(CUTS, np.abs(found).transpose(1, 2, 0), strict=True):
        print(cut, *(f"{error:.2%}" for each in own for error in np.percentile(each, [50, 95, 100])))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
