"""Means over seeds with Student-t intervals, and paired differences."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtrit

METRICS = ["cost", "served_share", "power_w", "backhaul_mbps", "cache_hit_share", "latency_s"]


def mean_and_interval(values: "pd.Series[float]") -> tuple[float, float]:
    """Return the mean and the half-width of its 95% interval; NaN for too few values."""
    found = values.dropna().to_numpy(dtype=float)
    if len(found) < 2:
        return (float(found[0]) if len(found) else math.nan), math.nan
    error = found.std(ddof=1) / math.sqrt(len(found))
    return float(found.mean()), float(stdtrit(len(found) - 1, 0.975) * error)


def means(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return, for each combination of `keys`, the seeds and each metric's mean and `_ci`."""
    rows = []
    for values, group in runs.groupby(keys, sort=False) if keys else [((), runs)]:
        row = dict(zip(keys, values, strict=True)) | {"seeds": int(group["cost"].notna().sum())}
        for metric in METRICS:
            row[metric], row[f"{metric}_ci"] = mean_and_interval(group[metric])
        rows.append(row)
    columns = [*keys, "seeds", *(metric + end for metric in METRICS for end in ("", "_ci"))]
    return pd.DataFrame(rows, columns=columns)


def differences(runs: pd.DataFrame, keys: list[str], baseline: dict[str, object]) -> pd.DataFrame:
    """Like `means`, for each run less the baseline's run of the same seed; columns are `_diff`."""
    is_baseline = np.all([runs[key] == value for key, value in baseline.items()], axis=0)
    shared = [key for key in keys if key not in baseline] + ["seed"]
    reference = runs.loc[is_baseline, shared + METRICS]
    paired = runs[~is_baseline].merge(reference, on=shared, suffixes=("", "_baseline"))
    for metric in METRICS:
        paired[metric] -= paired[f"{metric}_baseline"]
    names = {metric + end: f"{metric}_diff{end}" for metric in METRICS for end in ("", "_ci")}
    return means(paired, keys).rename(columns=names)
