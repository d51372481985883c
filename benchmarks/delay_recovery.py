"""How well an OBNR model recovers the delay, on simulated portfolios like FRA."""

import pandas as pd

import portmort_pipeline as portmort

TRUE_DECAY = 1.32332
SEEDS = 100


def fitted_decay(seed):
    ((date, extract),) = portmort.simulate("fra", seed=seed, delay="gaussian", obnr_decay=1.32332).extracts.items()
    lives = portmort.deduplicate(portmort.validate(portmort.read_extract(extract, extract_date=date)))
    return portmort.fit(lives, "obnr_gaussian").parameters.set_index("parameter").loc["OBNRdecay"]


if __name__ == "__main__":
    decays = pd.DataFrame([fitted_decay(seed) for seed in range(SEEDS)])
    estimates, errors = decays["estimate"], decays["std_error"]
    print(
        f"OBNRdecay over {SEEDS} seeds: truth {TRUE_DECAY:.3f}, mean {estimates.mean():.3f}, "
        f"standard deviation {estimates.std():.3f}, mean standard error {errors.mean():.3f}, "
        f"95% intervals cover {((estimates - TRUE_DECAY).abs() < 1.96 * errors).mean():.0%}"
    )
