"""What has moved since the previous extract, and why."""

import pandas as pd

from portmort_pipeline.basis.movement import AGEING, MORTALITY, NEW_LIVES, OPENING, RECORDS
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.report.answers.answer import Answer
from portmort_pipeline.report.blocks import Listing
from portmort_pipeline.report.key_figures import KeyFigure, key_figures
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.styles import FIGURE, TEXT
from portmort_pipeline.wording import counted, long_date

_CAUSES = {
    RECORDS: "deaths, exits and changes to pensions",
    AGEING: "members growing older",
    NEW_LIVES: "new pensioners",
    MORTALITY: "the change in the mortality basis",
}


def changes(results: Results) -> Answer:
    if results.earlier is None:
        return Answer("There is no earlier extract to compare with.")
    now, then, sentences = key_figures(results), key_figures(results.earlier), []
    if "lives" in now and "lives" in then:
        deaths = _more(now["deaths"].value - then["deaths"].value, "death", "deaths")
        lives = _more(now["lives"].value - then["lives"].value, "life", "lives")
        since = long_date(results.earlier.extract_date)
        sentences.append(
            f"Since {since} there {'is' if deaths.startswith('1 ') else 'are'} {deaths} on file and {lives} in force."
        )
    for row in results["delay_summary"].to_dict("records"):
        policies = counted(row["type_c"], "policy", "policies")
        which = f"On {policies} a death" if row["type_c"] else "No death"
        sentences.append(f"{which} from before that date has come to light.")
        if altered := [
            f"{row[kind]:,.0f} {kind}" for kind in ("reversed", "redated", "vanished") if (row[kind] or 0) > 0
        ]:
            sentences.append(f"Deaths altered: {', '.join(altered)}.")
    if "reserve" in now and "reserve" in then:
        sentences.append(_reserve_moved(results, now["reserve"].value / then["reserve"].value - 1))
    return Answer(" ".join(sentences) or "The two extracts cannot be compared.", (Figure.DELAY,))


def _reserve_moved(results: Results, change: float) -> str:
    words = f"The reserve is {'down' if change < 0 else 'up'} {abs(change):.2%}"
    if (steps := _steps(results)).empty:
        return f"{words}. The two were not valued in the same way, so the causes cannot be told apart."
    return f"{words}, and the largest cause is {_CAUSES[steps['cause'].iloc[(steps['change'] * change).argmax()]]}."


def then_and_now(results: Results, earlier: Results) -> Listing:
    now, then = key_figures(results), key_figures(earlier)
    now = {
        name: each for name, each in now.items() if name not in ("in_force_reserve", "unreported_reserve", "duration")
    }
    rows = [(_labelled(each), then[name].shown if name in then else "", each.shown) for name, each in now.items()]
    columns = {"figure": ("Figure", TEXT)}
    columns |= {name: (long_date(each.extract_date), FIGURE) for name, each in (("then", earlier), ("now", results))}
    marked = [each.marked or (name in then and then[name].marked) for name, each in now.items()]
    title = "Then and now" + ". Treat the shaded figures with care" * any(marked)
    return Listing(title, pd.DataFrame(rows, columns=list(columns)), columns, marked)


def reserve_steps(results: Results, earlier: Results) -> Listing:
    steps, money, rows = _steps(results), results.money, []
    if len(steps) and all("reserve" in key_figures(each) for each in (earlier, results)):
        opening, closing = results["reserve_movement"]["reserve"].iloc[[0, -1]]
        rows = [
            (f"Reserve on {long_date(earlier.extract_date)}", money.exact(opening)),
            *(
                (_CAUSES[row["cause"]].capitalize(), money.exact(row["change"], True))
                for row in steps.to_dict("records")
            ),
            (f"Reserve on {long_date(results.extract_date)}", money.exact(closing)),
        ]
    note = key_figures(results)["reserve"].note.lower() if rows else ""
    title = "Why the reserve moved" + f" ({note})" * bool(note)
    columns = {"step": ("Step", TEXT), "amount": ("Amount", FIGURE)}
    return Listing(title, pd.DataFrame(rows, columns=list(columns)), columns)


def _labelled(figure: KeyFigure) -> str:
    return f"{figure.label} ({figure.note.lower()})" if figure.note else figure.label


def _steps(results: Results) -> pd.DataFrame:
    return results["reserve_movement"][results["reserve_movement"]["cause"] != OPENING]


def _more(change: float, one: str, several: str) -> str:
    way = "fewer" if change < 0 else "more"
    return counted(abs(change), f"{way} {one}", f"{way} {several}") if change else f"the same number of {several}"
