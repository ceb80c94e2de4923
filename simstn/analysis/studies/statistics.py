"""Means over seeds and paired differences, with 95% Student-t intervals.

`Study` calls these functions on its table of runs. For the values of n seeds, with the sample
standard deviation s, the interval is::

    mean +- t * s / sqrt(n)

where t is the 97.5% quantile of Student's t distribution with n - 1 degrees of freedom.

Runs with the same seed share their random draws. Differences are therefore taken seed by seed
before they are averaged, which cancels much of the randomness and narrows the interval.
"""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from simstn.support.arrays import Bools
from simstn.support.errors import SimstnWarning

# The metrics that every study has, in the order of their columns in summary.csv.
METRICS = [
    "cost",
    "served_share",
    "power_w",
    "backhaul_mbps",
    "cache_hit_share",
    "latency_s",
    "cost_with_fills",
    "fill_mbps",
    "served_from_cache_share",
    "origin_mbps",
    "peer_mbps",
    "peer_fill_mbps",
    "stall_share",
    "startup_s",
    "sum_rate_mbps",
    "min_rate_mbps",
    "mbit_per_joule",
    "latency_p95_s",
    "delivery_wall_s",
    "cache_wall_s",
    "delivered_mbps",
    "ready_s",
    "abandoned_share",
    "consumed_w",
]
# A two-sided 95% interval leaves out 2.5% on each side.
_UPPER_QUANTILE = 0.975


def mean_and_interval(values: "pd.Series[float]") -> tuple[float, float]:
    """Return the mean and the half-width of its 95% interval, ignoring values that are NaN.

    The mean needs one value and the interval needs two. With fewer, they are NaN.
    """
    sample = values.dropna().to_numpy(dtype=float)
    if len(sample) == 0:
        return math.nan, math.nan
    if len(sample) == 1:
        return float(sample[0]), math.nan
    with np.errstate(invalid="ignore", over="ignore"):  # Huge values have no finite interval.
        standard_error = sample.std(ddof=1) / math.sqrt(len(sample))
    t_quantile = stdtrit(len(sample) - 1, _UPPER_QUANTILE)
    return float(sample.mean()), float(t_quantile * standard_error)


def means(runs: pd.DataFrame, keys: list[str], metrics: Sequence[str] = METRICS) -> pd.DataFrame:
    """Average the runs of each setting.

    Returns:
        One row for each combination of `keys`. The columns are the keys, `seeds` (the number of
        runs that have a cost), and for each metric its mean and `<metric>_ci`.
    """
    rows = []
    for values, setting_runs in split_by(runs, keys):
        row = dict(zip(keys, values, strict=True))
        row["seeds"] = int(setting_runs["cost"].notna().sum())
        for metric in metrics:
            row[metric], row[f"{metric}_ci"] = mean_and_interval(setting_runs[metric])
        rows.append(row)

    # The columns are named so that a table without rows has them too.
    columns = [*keys, "seeds"]
    for metric in metrics:
        columns += [metric, f"{metric}_ci"]
    return pd.DataFrame(rows, columns=columns)


def differences(
    runs: pd.DataFrame,
    keys: list[str],
    baseline: dict[str, object],
    metrics: Sequence[str] = METRICS,
) -> pd.DataFrame:
    """Subtract from each run its partner in the baseline, and average over the seeds.

    A run's partner has the values of `baseline`, and the run's own seed and other keys.

    Returns:
        A table like that of `means`, without the baseline's rows. The columns of a metric are
        `<metric>_diff` and `<metric>_diff_ci`.
    """
    is_baseline = matching(runs, baseline)
    other_keys = [key for key in keys if key not in baseline]
    paired_on = [*other_keys, "seed"]
    partners = runs.loc[is_baseline, [*paired_on, *metrics]]
    paired = runs[~is_baseline].merge(partners, on=paired_on, suffixes=("", "_baseline"))

    unpaired_count = (~is_baseline).sum() - len(paired)
    if unpaired_count:
        warnings.warn(
            f"{unpaired_count} runs are left out: the baseline {baseline} was not run with their "
            f"{' and '.join(other_keys)}. Add that to the baseline to compare them all with it.",
            SimstnWarning,
            stacklevel=3,
        )

    new_names = {}
    for metric in metrics:
        paired[metric] -= paired[f"{metric}_baseline"]
        new_names[metric] = f"{metric}_diff"
        new_names[f"{metric}_ci"] = f"{metric}_diff_ci"
    table = means(paired, keys, metrics).rename(columns=new_names)
    # Without the baseline's rows, pandas may infer another type for a key, and would then refuse
    # to merge this table with the means.
    return table.astype(runs[keys].dtypes.to_dict())


def matching(table: pd.DataFrame, values: Mapping[str, object]) -> Bools:
    """Return which rows have all of these values in the columns that they name."""
    return np.all([table[key] == value for key, value in values.items()], axis=0)


def split_by(
    table: pd.DataFrame, keys: list[str]
) -> Iterable[tuple[tuple[Any, ...], pd.DataFrame]]:
    """Return each combination of the keys' values with its rows, in order of first appearance.

    Unlike `DataFrame.groupby`, this accepts no keys at all, and then gives the whole table.
    """
    if not keys:
        return [((), table)]
    return table.groupby(keys, sort=False)
