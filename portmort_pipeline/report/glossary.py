"""The report's technical terms, each explained in the section where it first appears."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from portmort_pipeline.report.blocks import TEXT, Block, Callout, Chart, Folded, Listing


class Term(NamedTuple):
    name: str
    pattern: str
    meaning: str


TERMS = (
    Term("Normal", r"(of|a|above) normal|^Normal$", "the deaths to expect from the portfolio's ages, trend and season"),
    Term("A/E", "A/E", "actual deaths over those expected"),
    Term("By lives, by amounts", r"[Bb]y (lives|amounts)", "each life counted once, or weighted by its pension"),
    Term("Nowcast", "[Nn]owcast", "an estimate of recent deaths that includes those not yet reported"),
    Term("history", r"^history$|(is |\()history", "the nowcast that learns the delay from what has been reported late"),
    Term("single_extract", "single_extract", "the nowcast that infers the delay from the shortfall in one extract"),
    Term("OBNR", r"OBNR\b|obnr_", "deaths that have occurred but are not reported. obnr_ models fit a curve for them"),
    Term("OBNRdecay", "OBNRdecay", "the one parameter of an OBNR curve, which sets how quickly deaths are reported"),
    Term("ρ", "ρ", "the share of deaths reported within a given time"),
    Term("R(s)", r"R\(s\)", "the hazard s years before the earlier extract as it showed it, over the same as seen now"),
    Term("Ogive", "Ogive", "the cumulative share"),
    Term("Hazard", "[Hh]azard", "the force of mortality, as a yearly rate"),
    Term("Nelson-Aalen", "Nelson-Aalen", "the running sum of each day's deaths over its lives in force"),
    Term("Excess deaths", "Excess deaths", "those above the normal, or baseline"),
    Term("Credibility", "[Cc]redibility", "the share of the doubt about the level that the portfolio's deaths remove"),
    Term("Duration", "^Duration$", "the mean years until a payment, weighted by present value"),
    Term("Period, cohort", r"^period$|[Pp]eriod (ones|rates)", "without future improvement in mortality, and with it"),
    Term("q", r"^q\b", "the probability of dying within a year"),
    Term("Annuity factor", "[Aa]nnuity factor", "the value of a pension of 1 a year for life, paid continuously"),
    Term("Reference date", "reference date|basis is model", "the date whose level of mortality the basis takes"),
    Term("Equivalent reserve", "Equivalent", "the percentage of the reference table that gives the model's reserve"),
    Term(
        "Mis-estimation risk", "Mis-estimation", "the error in the reserve that comes from having only so many deaths"
    ),
    Term("Selection", "selection", "the lighter or heavier mortality of a pension's first years; after it, ultimate"),
    Term("chosen", r"^chosen$|'chosen'|chosen model", "the model whose terms a search has picked"),
    Term(
        "BIC, AIC", r"\b[AB]IC\b", "scores of fit with a penalty for each parameter, the BIC's heavier. Lower is better"
    ),
    Term("p", r"(^| )p$", "the probability of so large a difference by chance"),
    Term(
        "Spline",
        "[Ss]pline",
        "a flexible curve, joined at knots. spline_4 has four a year, and spline_auto finds its own",
    ),
    Term("spline_history", "spline_history", "spline_auto with the learned delay allowed for"),
    Term("Hermite", "[Hh]ermite", "a smooth curve in age, in which differences between groups fade at the oldest ages"),
    Term("Time level", "[Tt]ime level", "mortality at each date, as a multiple of that at the reference date"),
    Term("Spell", r"spells", "an unbroken time for which one life was observed"),
    Term(
        "Transformed amount",
        "[Tt]ransformed amount",
        "the pension mapped on to 0 to 1, so that the largest do not dominate",
    ),
    Term("Deviance residual", "[Rr]esidual", "actual less expected deaths, in units of their usual chance variation"),
    Term("Dispersion", "Dispersion", "the variance of the residuals, which is near 1 in a good fit"),
    Term(
        "Signs, runs, lag-1", "^Signs p$", "tests for too many residuals of one sign, or for neighbours that are alike"
    ),
    Term("z", "^z$", "an estimate over its standard error"),
    Term("Interval score", "[Ii]nterval score", "the width of a range, plus a heavy penalty for any miss"),
)


def first_uses(passages: Sequence[Sequence[Block]]) -> list[list[Term]]:
    """Return, for each passage, the terms that no earlier one has used, and any that their meanings use in turn."""
    left, found = list(TERMS), []
    for blocks in passages:
        text, own = "\n".join(_words(blocks)), list[Term]()
        while new := [term for term in left if re.search(term.pattern, text, re.MULTILINE)]:
            own, left = own + new, [term for term in left if term not in new]
            text = "\n".join(term.meaning for term in new)
        found.append(sorted(own, key=TERMS.index))
    return found


def _words(blocks: Iterable[Block]) -> Iterator[str]:
    for block in blocks:
        yield block if isinstance(block, str) else block.title
        match block:
            case Callout():
                yield from block.reasons
            case Chart():
                yield from (block.x_label, block.y_label, *(series.name for series, _ in block.drawn()))
            case Listing():
                for column, (heading, form) in block.columns.items():
                    yield from (heading, *(map(str, block.table[column]) if form == TEXT else ()))
            case Folded():
                yield from _words(block.blocks)
