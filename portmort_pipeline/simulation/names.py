"""Made-up names and postcodes, as an administrator might have keyed them."""

import numpy as np
import pandas as pd

_STARTS = (
    "Ab Ash Bar Black Brad Brook Cal Car Craw Dal Dun El Fair Gar Green Hal Har Hol Kings Lang Mac Mar Mill Nor Oak "
    "Pem Phil Red Ros Shel Stan Thorn Wal Whit Win Wood"
)
_MIDDLES = ",,,ing,er,en,le,in"
_ENDS = "by den dale field ford ham hurst land ley man more son stead ton well wick worth"
_FORENAMES = {
    False: "John David James Peter Michael Robert William Alan Brian George Thomas Kenneth Ronald Derek Colin Anthony",
    True: "Margaret Mary Jean Joan Patricia Susan Betty Barbara Dorothy Sheila Ann Brenda Maureen Doris Irene Carol",
}
_TWINS, _TWINS_AT_ONE_ADDRESS = 0.005, 0.15  # lives whose twin is in the portfolio too
_LIVES_AT_A_POSTCODE = 3
_NO_POSTCODE, _MOVED, _MISSPELT, _MISKEYED = 0.05, 0.03, 0.06, 0.02  # shares of policies
_SAME_SOUND = (("ph", "f"), ("ll", "l"), ("ck", "k"), ("ey", "y"), ("Mac", "Mc"), ("on", "en"), ("e", "i"))


def draw_people(lives: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Adds names and postcodes. A twin takes the date of birth and the surname of the life before it."""
    count = len(lives)
    common = 1 / np.arange(20, 20 + len(_STARTS.split()) * 8 * len(_ENDS.split()))
    surnames = random.permutation(
        [a + b + c for a in _STARTS.split() for b in _MIDDLES.split(",") for c in _ENDS.split()]
    )
    forenames = {female: random.choice(names.split(), count) for female, names in _FORENAMES.items()}
    area = pd.Series(random.integers(0, count // _LIVES_AT_A_POSTCODE + 1, count))
    people = lives.assign(
        surname=random.choice(surnames, count, p=common / common.sum()),
        forename=np.where(lives["female"], forenames[True], forenames[False]),
        postcode="QQ" + (area // 100).astype("str") + " " + (area % 100).astype("str") + "Q",
    )
    # Only those of nearly one age are paired, so that their mortality stays true.
    by_age = np.argsort(lives["birth"].to_numpy(), kind="stable")
    chosen = 2 * np.flatnonzero(random.random(count // 2) < _TWINS)
    first, second = by_age[chosen], by_age[chosen + 1]
    together = random.random(len(chosen)) < _TWINS_AT_ONE_ADDRESS
    for column, rows in (("birth", slice(None)), ("surname", slice(None)), ("postcode", together)):
        people.loc[second[rows], column] = people[column].to_numpy()[first[rows]]
    return people


def as_keyed(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Each policy has its own copy of its holder's details, with its own slips."""

    def some(share: float) -> np.ndarray:
        return random.random(len(policies)) < share

    surname, forename, postcode = (policies[name].astype("str") for name in ("surname", "forename", "postcode"))
    misspelt = some(_MISSPELT)
    surname = surname.mask(misspelt, surname[misspelt].map(_misspell))
    surname = surname.mask(some(_MISKEYED), surname.str.slice_replace(2, 3))
    title = pd.Series(np.where(policies["female"], "Mrs ", "Mr. "), dtype="str")
    forename = forename.mask(some(0.15), forename.str[0]).mask(some(0.1), title + forename)
    postcode = postcode.mask(some(0.2), postcode.str.replace(" ", "").str.lower()).mask(some(_MOVED), "R" + postcode)
    return policies.assign(
        surname=surname.mask(some(0.3), surname.str.upper()),
        forename=forename,
        postcode=postcode.mask(some(_NO_POSTCODE)),
    )


def _misspell(name: str) -> str:
    return next((name.replace(a, b, 1) for a, b in _SAME_SOUND if a in name), name + "e")
