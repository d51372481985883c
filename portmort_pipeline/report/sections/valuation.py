"""The sections on the valuation basis, and on the members to trace."""

from collections.abc import Iterator

from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import Figure
from portmort_pipeline.monitoring.experience import NO_EXPERIENCE
from portmort_pipeline.report.blocks import COUNT, DATE, TEXT, Block, Listing, Part, interval_columns, section
from portmort_pipeline.report.board import drift_chart, drift_words, experience_listing, quarters_chart
from portmort_pipeline.report.key_figures import OF_PROFIT
from portmort_pipeline.report.results import Results


@section("Against the valuation basis", Figure.AE_BY_LIVES, *OF_PROFIT, part=Part.FINDINGS)
def against_the_basis(results: Results) -> Iterator[Block]:
    row = results.need("valuation_basis", "basis_experience").iloc[0]
    if told := results.told(NO_EXPERIENCE):
        raise NotApplicable(told[0])
    yield f"The basis is {row['basis']}, since {row['since']:%Y-%m-%d}." + " No valuation_basis is set." * (
        not row["stated"]
    )
    yield experience_listing(results, quarters=12)
    yield quarters_chart(results)
    yield drift_chart(results)
    yield from filter(None, [drift_words(results), *results.notes("basis_experience")])
    columns = {
        "fall": ("Lasting fall", ".0%"),
        "median_months": ("Median months to the alarm", COUNT),
        "within_two_years": ("Found in two years", ".0%"),
    }
    yield Listing("What the test of drift could find", results["drift_power"], columns)
    columns = {"period": ("Period", TEXT), "start": ("From", DATE), "end": ("Up to", DATE)}
    columns |= {"released": ("Released", COUNT), "expected_release": ("Expected", COUNT), "profit": ("Profit", COUNT)}
    columns |= interval_columns(COUNT) | {
        "chance": ("Chance alone, ±", COUNT),
        "first_profit": ("As first issued", COUNT),
    }
    yield Listing(results.money.heading("Mortality profit"), results["mortality_profit"], columns, folded=True)


@section("Members to trace", Figure.NOWCAST, part=Part.FINDINGS)
def members_to_trace(results: Results) -> Iterator[Block]:
    totals = results.need("tracing_totals", "tracing")
    yield "tracing.csv lists the members in force, with the likeliest saving first. Guard it as you do the extract."
    yield from results.told("suspended_members")
    columns = {"lives": ("The first so many members", COUNT), "deaths": ("Deaths to expect", ",.1f")}
    columns |= {name: (results.money.heading(f"Their {name}"), COUNT) for name in ("pension", "reserve")}
    yield Listing("What tracing should find", totals, columns)
