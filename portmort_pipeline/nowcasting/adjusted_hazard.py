"""The hazard series as it will look once all deaths are reported, by each method."""

import numpy as np
import pandas as pd

from portmort_pipeline.dates import decimal_years, to_days
from portmort_pipeline.delays.single_extract import SingleExtract
from portmort_pipeline.monitoring.hazard_series import hazard_to_the_end
from portmort_pipeline.nowcasting.completion import Completion
from portmort_pipeline.thresholds import LEAST_REPORTED_SHARE


def hazard_with_unreported(completion: Completion, series: pd.DataFrame, bandwidth: float) -> pd.DataFrame:
    """Unreported deaths are added to the reported, and taken from the number in force."""
    days, completed = to_days(series["date"]), completion.normal.baseline.days
    unreported = np.interp(days, completed, completion.unreported, left=0, right=0)
    in_force = series["in_force"].to_numpy(float)
    in_force = np.maximum(in_force - (np.cumsum(unreported) - unreported), in_force / 2)
    draws = completion.expected_draws[::10, -(len(days) - 1) :]
    table = hazard_to_the_end(days, in_force, series["deaths"].to_numpy() + unreported, draws, bandwidth)
    return table.assign(reported_share=np.interp(days, completed, completion.share, left=1))


def hazard_over_share(
    fitted: SingleExtract, completion: Completion, series: pd.DataFrame, extract_year: float
) -> pd.DataFrame:
    """Delays §7. The band joins the hazard's own error to that of ρ, on the log scale."""
    years_before = extract_year - decimal_years(to_days(series["date"]))
    share = fitted.reported_share(years_before)
    recent = completion.normal.baseline.days[-completion.share_band.shape[1] :] + 0.5
    least, most = (np.interp(to_days(series["date"]), recent, side, left=np.nan) for side in completion.share_band)
    least, most = np.fmin(least, share), np.fmax(most, share)
    raw, raw_low, raw_high = (series[name].to_numpy() for name in ("hazard", "hazard_low", "hazard_high"))
    with np.errstate(divide="ignore", invalid="ignore"):
        below = np.hypot(np.log(raw / raw_low), np.log(most / share))
        above = np.hypot(np.log(raw_high / raw), np.log(share / least))
        low = np.where(raw == 0, 0, raw * np.exp(-below))
        high = np.where(raw == 0, raw_high * share / least, raw * np.exp(above))
    divisor = np.where(share >= LEAST_REPORTED_SHARE, share, np.nan)
    columns = {"hazard": raw / divisor, "hazard_low": low / divisor, "hazard_high": high / divisor}
    return pd.DataFrame({"date": series["date"].to_numpy(), "reported_share": share, **columns})
