"""Why the reserve has moved since the previous extract. The lines add up, and `corrections` is what they leave."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import ValuationBasis
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.reserves import Annuities
from portmort_pipeline.basis.unreported import Unreported
from portmort_pipeline.dates import DAYS_IN_YEAR, to_days
from portmort_pipeline.extracts.history.following import ABSENT, follow
from portmort_pipeline.extracts.layout import ESCALATION_RATE
from portmort_pipeline.extracts.lives.spells import Lives, in_force, with_commencements
from portmort_pipeline.models.pension_increases import largest_increase
from portmort_pipeline.monitoring.ledger import Totals
from portmort_pipeline.monitoring.locked_basis import members_of, reserve_on
from portmort_pipeline.nowcasting.late_reports import among

OPENING, BASIS = "opening", "basis"
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Valued:
    """An extract's lives, and their reserve as it was issued."""

    lives: Lives
    policies: pd.DataFrame
    life_ids: pd.Series  # of the policies
    day: int
    in_force_reserve: float
    unreported_reserve: float
    rejected: pd.Series | None = None  # policy ids

    @property
    def reserve(self) -> float:
        return self.in_force_reserve - self.unreported_reserve


def reserve_movement(
    opening: Valued, closing: Valued, basis: ValuationBasis, share_since: float, release: Totals | None
) -> pd.DataFrame:
    """Any change of basis comes first, so that the rest is on today's.

    `share_since` is that of today's unreported dead who died after the opening. `release` is the ledger's, if any.
    """
    before = members_of(opening.lives)
    rebased = reserve_on(basis, before, Unreported())[0] / opening.in_force_reserve
    rows = _with_opening_pensions(with_commencements(closing.lives), before, opening, closing)
    members = Members(rows, closing.day, False, closing.lives.escalation)
    annuities, pensions, span = Annuities.of(basis, members), members.pensions, closing.day - opening.day
    first, last = annuities.on(opening.day), annuities.on(closing.day)
    entry, exit_, died = to_days(rows["entry_date"]), to_days(rows["exit_date"]), rows["died"].to_numpy()
    stays = rows.index.isin(in_force(rows, closing.day).index)
    joins, leaves = (
        np.clip((each - opening.day) / span, 0, 1) for each in (entry, np.where(stays, closing.day, exit_))
    )
    on_joining, on_leaving = (pensions * (first + (last - first) * each) for each in (joins, leaves))
    years, is_seen = (leaves - joins) * span / DAYS_IN_YEAR, exit_ >= opening.day

    # Thiele's equation: a survivor's reserve grows by interest and by the release expected, and falls by the payments.
    rates = np.log1p(annuities.points[ESCALATION_RATE].to_numpy())
    escalation = pensions * years @ annuities.on(opening.day + span // 2, rates)
    unwinding = (on_leaving - on_joining).sum() + escalation
    interest = np.log1p(basis.settings.discount_rate) * (on_joining + on_leaving) / 2 @ years
    expected = release.expected if release else unwinding - interest + pensions @ years
    unreported = closing.unreported_reserve * share_since
    released = release.estimated if release else on_leaving @ (died & is_seen) + unreported

    was_paid, is_last = rows["opening pension"].to_numpy(), ~rows["life_id"].duplicated(keep="last").to_numpy()
    was_in_force = (entry < opening.day) & is_seen
    late = np.nansum(was_paid * first * (died & ~is_seen))
    with np.errstate(divide="ignore", invalid="ignore"):
        is_increase = was_in_force & (np.abs(np.log(pensions / was_paid)) < largest_increase(span))
    starts = on_joining @ (is_seen & ((entry >= opening.day) | ~rows["was on file"].to_numpy()))
    ends = on_leaving * (is_seen & ~died & ~stays)
    lines = {
        BASIS: (rebased - 1) * opening.reserve,
        "interest_and_payments": unwinding,
        "expected_deaths": -expected,
        "mortality_profit": expected - released,
        "late_reports": rebased * opening.unreported_reserve - late - (closing.unreported_reserve - unreported),
        "increases": ((pensions - was_paid) * first)[is_increase].sum() - escalation,
        "new_lives": starts - ends[~is_last].sum(),  # a further policy ends one period of a life, and starts another
        "exits": -ends[is_last].sum(),
    }
    lines["corrections"] = closing.reserve - opening.reserve - sum(lines.values())
    if not np.isfinite(lines["corrections"]):
        return pd.DataFrame()
    if abs(rebased - 1) < _ROUNDING:
        lines["corrections"] += lines.pop(BASIS)
    table = pd.DataFrame({"cause": [OPENING, *lines], "change": [np.nan, *lines.values()]})
    return table.assign(reserve=opening.reserve + table["change"].fillna(0).cumsum())


def _with_opening_pensions(rows: pd.DataFrame, before: Members, opening: Valued, closing: Valued) -> pd.DataFrame:
    """Add each life's pension at the opening. It also stands for an amount that was cleared when it ended."""
    successor = follow(opening.policies, opening.lives.extract_date, closing.policies, closing.policies[:0]).successor
    found = successor != ABSENT
    pairs = pd.DataFrame({"then": opening.life_ids.array[found], "now": closing.life_ids.array[successor[found]]})
    pairs = pairs.dropna().astype(np.int64).drop_duplicates("then")
    pensions = pairs["then"].map(pd.Series(before.pensions, before.rows["life_id"].to_numpy()))
    paid = rows["life_id"].map(pensions.groupby(pairs["now"]).sum(min_count=1))
    if before.amounts is not None:
        has_ended = ~rows["life_id"].isin(in_force(rows, closing.day)["life_id"])
        rows = rows.assign(amount=rows["amount"].mask(has_ended & ~(rows["amount"] > 0), paid))
    on_file = pairs["now"]
    if "policy_id" in closing.policies and opening.rejected is not None:
        on_file = pd.concat(
            [on_file, closing.life_ids[among(closing.policies["policy_id"], opening.rejected)].dropna()]
        )
    return rows.join(pd.DataFrame({"opening pension": paid, "was on file": rows["life_id"].isin(on_file)}))
