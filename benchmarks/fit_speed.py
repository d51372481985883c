"""How long a fit takes, and how well it recovers the delay, on simulated portfolios like FRA."""

import time

import numba
import numpy as np
import pandas as pd

import portmort_pipeline as portmort
from portmort_pipeline.extracts.deduplication import Lives

TRUE_DECAY = 1.32332
SEEDS = 100


def fra_lives(seed: int) -> Lives:
    ((extract_date, extract),) = portmort.simulate("fra", seed=seed).extracts.items()
    return portmort.deduplicate(portmort.validate(portmort.read_extract(extract, extract_date=extract_date)))


def timed_fit(lives: Lives) -> tuple[pd.Series, float]:
    began = time.perf_counter()
    fit = portmort.fit(lives, "obnr_gaussian")
    return fit.parameters.set_index("parameter").loc["OBNRdecay"], time.perf_counter() - began


def main() -> None:
    lives = fra_lives(0)
    print(f"First fit, loading or compiling the kernel: {timed_fit(lives)[1]:.2f} s")
    for threads in sorted({1, numba.config.NUMBA_NUM_THREADS}):
        numba.set_num_threads(threads)
        seconds = np.median([timed_fit(lives)[1] for _ in range(9)])
        print(f"obnr_gaussian on 250,000 lives from a cold start, {threads} thread(s): {seconds:.2f} s")

    decays = [timed_fit(fra_lives(seed))[0] for seed in range(SEEDS)]
    estimates, errors = (np.array([decay[name] for decay in decays]) for name in ("estimate", "std_error"))
    print(
        f"OBNRdecay over {SEEDS} seeds: truth {TRUE_DECAY:.3f}, mean {estimates.mean():.3f}, "
        f"standard deviation {estimates.std(ddof=1):.3f}, mean standard error {errors.mean():.3f}, "
        f"95% intervals cover {np.mean(np.abs(estimates - TRUE_DECAY) < 1.96 * errors):.0%}"
    )


if __name__ == "__main__":
    main()
