"""Speed and memory against their targets, side by side with R and lifelines. All the data are simulated.

    python benchmarks/speed.py [small] [portfolios] [fits] [runs] [threads] [history]

The peers need Debian's r-cran-survival, r-cran-mgcv and r-cran-data.table. Run it on an otherwise idle machine.
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from lifelines import NelsonAalenFitter
from timing import Measured, process, show

import portmort_pipeline as portmort
from portmort_pipeline.dates import decimal_years, to_days
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.statistics.threads import single_threaded_blas

PORTMORT = Path(sys.executable).with_name("portmort")
IMPORTS = [sys.executable, "-c", "import dagster, great_expectations, numba, pandas, duckdb, scipy.special"]
SHOCK = [{"peak": "2020-04-08"}]
AROUND_THE_SHOCK = ["2020-03-01", "2020-04-01", "2020-05-01", "2020-06-01"]
LIVES_FOR_350_000_POLICIES = 226_000


def seconds(work, repeats=15):
    return float(np.median(timeit.repeat(work, number=1, repeat=repeats)))


def side_by_side(works, threads, rounds=9):
    """The median time of each work, for each number of threads. They take turns, as a shared machine's speed drifts."""
    rows = []
    with single_threaded_blas():
        for count in threads * rounds:
            numba.set_num_threads(count)
            rows.append(
                {"threads": count}
                | {name: seconds(work, 41 if name in ("evaluation", "exp") else 1) for name, work in works.items()}
            )
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
    return pd.DataFrame(rows).groupby("threads").median().loc[list(threads)].itertuples()


def spline_fit(lives, **spline):
    return portmort.fit(lives, "amount", start="2015-01-01", time_spline=spline)


class InR:
    def __init__(self, lives, knots, folder):
        spells, self._folder, self._knots = lives.spells, folder, knots
        days = {name: to_days(spells[f"{name}_date"]) for name in ("entry", "exit")}
        columns = {name: decimal_years(each) for name, each in days.items()}
        columns |= {f"{name}_day": each for name, each in days.items()}
        columns |= {"birth": decimal_years(to_days(spells["date_of_birth"])), "amount": spells["amount"]}
        self.table = pd.DataFrame(columns | {"female": (spells["gender"] == "F") * 1, "died": spells["died"] * 1})
        self.table.to_csv(folder / "lives.csv", index=False)

    def seconds(self, work="glm"):
        files = [self._folder / name for name in ("lives.csv", "series.csv")]
        script = ["Rscript", Path(__file__).with_name("peer.R"), work, *files, *map(str, self._knots)]
        return float(subprocess.check_output(script, text=True))

    def series(self):
        return self.seconds("survfit"), pd.read_csv(self._folder / "series.csv")


def fits(lives, r):
    fit = spline_fit(lives, extra_knots=AROUND_THE_SHOCK)
    likelihood, parameters = Likelihood(fit._model.experience, fit._model.terms), fit._model.parameters
    values = -np.random.default_rng(0).random(fit.lives * 6)
    numba.set_num_threads(1)
    assert spline_fit(lives, extra_knots=AROUND_THE_SHOCK).parameters.equals(fit.parameters)
    works = {
        "fit": lambda: spline_fit(lives, extra_knots=AROUND_THE_SHOCK),
        "dense": lambda: spline_fit(lives, knots_per_year=10),
        "search": lambda: spline_fit(lives, auto=True),
        "evaluation": lambda: likelihood(parameters),
        "exp": lambda: np.exp(values),
    }
    two, one = side_by_side(works, threads=(2, 1))
    alone, r_fit = in_turn_with(r.seconds, lambda _: seconds(works["fit"]), 3)
    show("The fit alone: R over ours", f"{r_fit:.1f} s, {alone:.3f} s", r_fit / alone, least=163)
    times = f"{two.evaluation * 1e3:.1f} ms, {two.exp * 1e3:.2f} ms"
    show("One evaluation over NumPy's exp", times, two.evaluation / two.exp)
    show("63 splines over 19", f"{two.dense:.3f} s", two.dense / two.fit, most=1.5)
    show("One thread over two: the fit, identical", f"{one.fit:.3f} s", one.fit / two.fit)
    show("spline_auto over one fit", f"{two.search:.3f} s", two.search / two.fit, most=10)

    table, (survfit, r_series) = r.table, r.series()

    def in_lifelines():
        fitter = NelsonAalenFitter(nelson_aalen_smoothing=False)
        # It counts a life at risk on its day of entry, so entry is put half a day later.
        return fitter.fit(table["exit_day"], table["died"], entry=table["entry_day"] + 0.5).cumulative_hazard_

    series = portmort.nelson_aalen(lives, by=())
    ours = series["cumulative_hazard"].set_axis(to_days(series["date"]))[r_series["day"]]
    np.testing.assert_allclose(ours, r_series["cumulative"], atol=1e-9)
    np.testing.assert_allclose(ours, in_lifelines().loc[r_series["day"]].iloc[:, 0], atol=1e-9)
    own, peer = seconds(lambda: portmort.nelson_aalen(lives, by=())), seconds(in_lifelines, 5)
    show("Nelson-Aalen, same values: lifelines over ours", f"{peer:.3f} s, {own:.3f} s", peer / own)
    show("The same: survfit over ours", f"{survfit:.3f} s", survfit / own, least=1)


@numba.njit(parallel=True)
def plain_parallel_loop(values):
    total = 0.0
    for place in numba.prange(len(values)):
        total += np.exp(values[place])
    return total


def a_million_lives():
    """A machine's two cores may be one core's two threads, so the gain is also set against that of a plain loop."""
    ((date, extract),) = portmort.simulate(lives=1_040_000, shocks=SHOCK, policies_per_life=1).extracts.items()
    lives = portmort.deduplicate(portmort.validate(portmort.read_extract(extract, extract_date=date)))
    model, values = spline_fit(lives, extra_knots=AROUND_THE_SHOCK)._model, -np.random.default_rng(0).random(4_000_000)
    likelihood = Likelihood(model.experience, model.terms)
    works = {"evaluation": lambda: likelihood(model.parameters), "exp": lambda: plain_parallel_loop(values)}
    two, one = side_by_side(works, threads=(2, 1), rounds=3)
    gain, plain = one.evaluation / two.evaluation, one.exp / two.exp
    told = f"{model.lives:,} lives, {one.evaluation * 1e3:.0f} ms, and {plain:.2f} for a plain loop"
    show("One thread over two: an evaluation", told, gain, least=min(1.7, 0.85 * plain))


def write_extracts(folder, lives, dates, **scenario):
    folder.mkdir()
    for date, extract in portmort.simulate(lives=lives, extract_dates=dates, shocks=SHOCK, **scenario).extracts.items():
        extract.to_csv(folder / f"{date}.csv", index=False)
    return sorted(folder.iterdir())


def fit_in_the_pipeline(folder, extract, r):
    (home := folder / "one fit").mkdir()
    (home / "portmort.toml").write_text(
        '[defaults]\nstart = "2015-01-01"\n[defaults.models.splines]\nfactors = ["gender"]\namount = true\n'
        f"time_spline = {{ extra_knots = {AROUND_THE_SHOCK} }}\n"
    )
    extract.to_csv(path := home / "a 2021-01-01.csv", index=False)

    def as_timed(_):
        process(PORTMORT, "run", path, "--home", home)
        models = pd.read_parquet(home / "results/a/2021-01-01/models.parquet").set_index("model")
        assert models.loc["splines", "parameters"] == 6 + 18
        return models.loc["splines", "seconds"]

    own, r_fit = in_turn_with(r.seconds, as_timed, 3)
    show("Fit with 19 splines, by models.seconds: R over ours", f"{r_fit:.1f} s, {own:.3f} s", r_fit / own, least=150)


def in_turn_with(yardstick, work, rounds):
    """The medians of the work and of the yardstick. They take turns, as a shared machine's speed drifts."""
    lengths, measured = [yardstick()], []
    for number in range(rounds):
        measured.append(work(number))
        lengths.append(yardstick())
    return np.median(measured, axis=0), float(np.median(lengths))


def beside_the_imports(work, rounds):
    measured, imports = in_turn_with(lambda: process(*IMPORTS).seconds, work, rounds)
    return Measured(*measured), imports


def small_schemes(folder):
    months = list(pd.date_range(end="2021-01-01", periods=12, freq="MS"))
    files = write_extracts(folder / "scheme", 3000, months)
    process(PORTMORT, "run", files[-2], "--home", folder / "small")

    def run_one(number):
        return process(
            PORTMORT, "run", files[-1], "--home", shutil.copytree(folder / "small", folder / f"one {number}")
        )

    one, imports = beside_the_imports(run_one, 5)
    show("3,000 lives over the imports", f"{one.seconds:.1f} s, {imports:.1f} s", one.seconds / imports, most=2.5)
    show("From its last line to its exit", f"{one.seconds_to_exit:.2f} s")
    year, imports = beside_the_imports(lambda n: process(PORTMORT, "run", *files, "--home", folder / f"year {n}"), 3)
    show("Twelve such extracts over the imports", f"{year.seconds:.0f} s, {imports:.1f} s", year.seconds / imports, 12)


def several_portfolios(folder):
    months = list(pd.date_range(end="2021-01-01", periods=6, freq="MS"))
    files = [path for seed in range(4) for path in write_extracts(folder / f"scheme {seed}", 3000, months, seed=seed)]
    in_turn = "from portmort_pipeline.cli import main, running; running.process_count = lambda _: 1; main.app()"
    together, apart = (
        process(*command, "run", *files, "--home", folder / name).seconds
        for name, command in {"together": [PORTMORT], "apart": [sys.executable, "-c", in_turn]}.items()
    )
    show(
        "4 portfolios of 6: in turn over side by side", f"{apart:.0f} s, {together:.0f} s", apart / together, least=1.6
    )


def large_portfolios(folder, r):
    def second_run(scale):
        earlier, later = write_extracts(
            folder / f"times {scale}", scale * LIVES_FOR_350_000_POLICIES, ["2020-12-01", "2021-01-01"]
        )
        process(PORTMORT, "run", earlier, "--home", folder / "runs")

        def run_afresh(_=None):
            shutil.rmtree(folder / "runs" / "work" / later.parent.name)  # or the fits of the last round would be reused
            return process(PORTMORT, "run", later, "--home", folder / "runs")

        return run_afresh

    medians, r_fit = in_turn_with(r.seconds, second_run(1), 5)
    large, larger = Measured(*medians), second_run(10)()
    times = f"{large.seconds:.1f} s, {r_fit:.1f} s"
    show("Run of 350,000 policies over R's one fit", times, large.seconds / r_fit, most=1)
    show("Its memory, in GB", "", large.gigabytes)
    show("Ten times the policies over that", f"{larger.seconds:.0f} s", larger.seconds / large.seconds, most=11)
    show("Its memory, in GB", "", larger.gigabytes, most=2.8)


def history(folder, kind="extract", **scenario):
    dates = list(pd.date_range(end="2023-01-01", periods=36, freq="MS"))
    files, home = write_extracts(folder / kind, 30_000, dates, **scenario), ["--home", folder / f"{kind} home"]
    second = [process(PORTMORT, "run", path, *home)[0] for path in files[:2]][-1]
    process(PORTMORT, "run", *files[2:-1], *home)
    last = process(PORTMORT, "run", files[-1], *home)[0]
    show(f"The 36th monthly {kind} over the 2nd", f"{last:.1f} s, {second:.1f} s", last / second, most=1.5)


def start_up(folder):
    empty, helped = (
        np.median([process(*each)[0] for _ in range(9)]) for each in ([sys.executable, "-c", ""], [PORTMORT, "--help"])
    )
    show("--help over an empty Python", f"{helped:.3f} s, {empty:.3f} s", helped / empty, most=25)
    first_fit = (
        "import portmort_pipeline as p; ((date, extract),) = p.simulate(lives=2000).extracts.items();"
        "p.fit(p.deduplicate(p.validate(p.read_extract(extract, extract_date=date)))).residuals"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba")}
    cold, warm = (process(sys.executable, "-c", first_fit, env=environment)[0] for _ in range(2))
    show("Compiling the kernel, once", f"{cold - warm:.1f} s")


def against_r(parts, folder):
    if not shutil.which("Rscript"):
        sys.exit("R is needed: apt-get install r-cran-survival r-cran-mgcv r-cran-data.table")
    ((date, extract),) = portmort.simulate(shocks=SHOCK).extracts.items()
    lives = portmort.deduplicate(portmort.validate(portmort.read_extract(extract, extract_date=date)))
    knots = spline_fit(lives, extra_knots=AROUND_THE_SHOCK)._model.terms.time.spline.knots
    assert len(knots) - 4 == 19
    r = InR(lives, knots, folder)
    if "fits" in parts:
        by_glm, by_bam = r.seconds("glm"), r.seconds("bam")
        show("R, by glm and by bam", f"{by_glm:.1f} s, {by_bam:.1f} s")
        assert by_glm < by_bam  # so it is the yardstick
        fit_in_the_pipeline(folder, extract, r)
        fits(lives, r)
        start_up(folder)
    if "runs" in parts:
        large_portfolios(folder, r)


def main(parts):
    compileall.compile_dir(Path(portmort.__file__).parent, quiet=1)  # as pip does, and has done for the libraries
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "small" in parts:
            small_schemes(folder)
        if "portfolios" in parts:
            several_portfolios(folder)
        if {"fits", "runs"} & {*parts}:
            against_r(parts, folder)
        if "threads" in parts:
            a_million_lives()
        if "history" in parts:
            history(folder)
            history(folder, "rolling file", deaths_kept_years=13 / 12)


if __name__ == "__main__":
    main(sys.argv[1:] or ["small", "portfolios", "fits", "runs", "threads", "history"])
