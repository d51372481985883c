"""The commands and their flags. Each imports its work when it is called, so that --help is instant."""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from portmort_pipeline import __version__
from portmort_pipeline.cli.process import tune_garbage_collection
from portmort_pipeline.errors import PortmortError


class _WithPlainErrors(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (PortmortError, OSError) as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(2 if isinstance(error, PortmortError) else 1) from None


app = typer.Typer(
    cls=_WithPlainErrors,
    help="Watch the mortality of an annuity portfolio or pension scheme, allowing for late-reported deaths.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they would print local variables, which may hold personal data
    rich_markup_mode=None,
)

HomeOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Folder for settings and results. Default: $PORTMORT_HOME, else ./portmort."),
]

PortfolioOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Default: the inbox folder, else the file's name or folder.")
]
DateOption = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Default: the date in the file's name.")]
_FILE_KINDS = "CSV or text, a workbook or Parquet, zipped or not."


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"portmort {__version__}")
        raise typer.Exit


@app.callback()
def _portmort(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    tune_garbage_collection()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a name that the terminal cannot show must not stop a run


@app.command()
def demo(home: HomeOption = None) -> None:
    """Run the whole job on five simulated portfolios."""
    from portmort_pipeline.cli.demo import run_demo

    raise typer.Exit(run_demo(home))


@app.command()
def run(
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help=_FILE_KINDS)] = None,
    portfolio: PortfolioOption = None,
    extract_date: DateOption = None,
    accept: Annotated[
        bool, typer.Option("--accept", help="Run a file that does not follow from the last, as after a merger.")
    ] = False,
    home: HomeOption = None,
) -> None:
    """Run the given extracts, or whatever is new or stale."""
    from portmort_pipeline.cli.running import run_command

    raise typer.Exit(run_command(home, files or [], portfolio, extract_date, accept))


@app.command()
def withdraw(
    portfolio: str,
    date: Annotated[str, typer.Argument(help="That of the extract, as YYYY-MM-DD.")],
    version: Annotated[
        int | None, typer.Option(metavar="N", help="One file, by its folder in the archive. Default: all.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Take an extract out of use, and make the later results again without it."""
    from portmort_pipeline.cli.withdrawing import withdraw_command

    raise typer.Exit(withdraw_command(home, portfolio, date, version))


@app.command()
def reproduce(
    results: Annotated[Path, typer.Argument(help="The folder of one extract's results, current or superseded.")],
    to: Annotated[Path, typer.Option(metavar="DIR", help="A new folder to work in.")],
    home: HomeOption = None,
) -> None:
    """Make issued results again from their files and settings, and compare the figures."""
    from portmort_pipeline.cli.reproducing import reproduce_command

    raise typer.Exit(reproduce_command(home, results, to))


@app.command()
def inspect(
    file: Annotated[list[Path], typer.Argument(help=f"{_FILE_KINDS} Several are read as one extract.")],
    portfolio: PortfolioOption = None,
    extract_date: DateOption = None,
    home: HomeOption = None,
) -> None:
    """Show how a file is read, and settings to start from. Stores nothing."""
    from portmort_pipeline.cli.inspecting import inspect_command

    inspect_command(home, file, portfolio, extract_date)


@app.command()
def value(
    file: Annotated[Path, typer.Argument(help=f"{_FILE_KINDS} A row for each member, with a date of birth.")],
    portfolio: Annotated[str | None, typer.Option(metavar="NAME", help="Whose basis to use.")] = None,
    on: Annotated[
        str | None, typer.Option(metavar="BASIS", help="model, table or credibility. Default: the headline.")
    ] = None,
    date: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="Default: that in the file's name, else the extract's, else today."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=".csv or .xlsx. Default: <FILE>-values.csv.")] = None,
    discount_rate: Annotated[float | None, typer.Option(metavar="RATE", help="What if: 0.02 is 2% a year.")] = None,
    improvement: Annotated[
        str | None, typer.Option(metavar="RATE", help="What if: future improvements, as 0.015 or the file of a scale.")
    ] = None,
    percentage: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="What if: 80 makes mortality 20% lighter than the basis.")
    ] = None,
    cash_flows: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each year's payments: .csv or .xlsx.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Give each member's q, life expectancy, annuity factor and reserve."""
    from portmort_pipeline.cli.valuing import value_command

    what_ifs = {"discount_rate": discount_rate, "improvement": improvement, "percentage": percentage}
    value_command(home, file, portfolio, out, cash_flows, on=on, date=date, **what_ifs)


@app.command()
def simulate(
    preset: Annotated[
        str, typer.Option(metavar="NAME", help="uk3 (older, quick to report), fra (younger, slow) or long_tail.")
    ] = "uk3",
    portfolio: Annotated[str | None, typer.Option(metavar="NAME", help="Default: simulated-<preset>.")] = None,
    lives: Annotated[int | None, typer.Option(metavar="N", help="Default: the preset's.")] = None,
    extract_date: Annotated[list[str] | None, typer.Option(metavar="YYYY-MM-DD", help="Repeat for several.")] = None,
    delay: Annotated[str | None, typer.Option(metavar="NAME", help="An OBNR function, lognormal or none.")] = None,
    median_delay_days: Annotated[float | None, typer.Option(metavar="DAYS", help="Default: the preset's.")] = None,
    shock: Annotated[
        list[str] | None, typer.Option(metavar="YYYY-MM-DD", help="A date at which mortality doubles.")
    ] = None,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A data fault, such as new_year_spike.")
    ] = None,
    deaths_kept_years: Annotated[
        float | None, typer.Option(metavar="YEARS", help="Purge the deaths before then. Default: none.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same files.")] = 0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the portfolio's inbox folder.")] = None,
    home: HomeOption = None,
) -> None:
    """Write simulated extracts with a known truth."""
    from portmort_pipeline.cli.simulating import simulate_command

    scenario = {
        "lives": lives,
        "extract_dates": extract_date or None,
        "delay": delay,
        "median_delay_days": median_delay_days,
        "deaths_kept_years": deaths_kept_years,
        "shocks": [{"peak": peak} for peak in shock or []],
    }
    given = {name: value for name, value in scenario.items() if value is not None}
    simulate_command(home, portfolio, out, preset, seed=seed, faults=fault or [], **given)


@app.command()
def ui(
    port: Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="The port on 127.0.0.1.")] = 3000,
    home: HomeOption = None,
) -> None:
    """Watch the inbox, refresh monthly, and show runs, lineage and checks in Dagster's UI."""
    from portmort_pipeline.cli.serving import serve

    raise typer.Exit(serve(home, port))


@app.command()
def notify(home: HomeOption = None) -> None:
    """Send a test message to every receiver of alerts, and show each one's answer."""
    from portmort_pipeline.cli.notifying import notify_command

    raise typer.Exit(notify_command(home))


@app.command()
def worker(home: HomeOption = None) -> None:
    """Run the steps of a cluster's runs on this machine."""
    from portmort_pipeline.cli.serving import serve_steps

    serve_steps(home)
