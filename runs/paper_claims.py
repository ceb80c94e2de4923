"""Measure each claim of the paper, seed by seed, and judge it by one rule."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

import simstn

SHARE = "base_stations.cache_share"
Lookup = Callable[..., np.ndarray]


class Claim(NamedTuple):
    figure: str
    words: str
    unit: str
    published: float | None  # None if the paper gives only the direction
    per_seed: np.ndarray  # positive where it goes the paper's way


def round_costs(study: simstn.Study) -> tuple[np.ndarray, np.ndarray]:
    """Return slot 5's costs (seeds, starts, rounds) and its served share (seeds, starts)."""
    runs = study.runs().sort_values(["seed", *study.keys])
    traces, shape = [study.trace(row) for row in runs.index], (runs["seed"].nunique(), 5)
    costs = np.array([trace.table("rounds").query("slot == 5")["cost"] for trace in traces])
    served = np.array([trace.read("slots/served")[5].mean() for trace in traces])
    return costs.reshape(*shape, -1), served.reshape(shape)


def claims_table(starts: simstn.Study, rhos: simstn.Study, sizes: simstn.Study) -> str:
    """Return a Markdown table. The verdict is on all slots, as the paper would count them."""
    lines = [
        "| Figure | Claim | Paper | Measured | On slots that all schemes served | Verdict |",
        "|---|---|---|---|---|---|",
        *_convergence_rows(starts),
    ]
    everywhere, common = (
        [*_of_rho(_lookup(rhos, "control.rho", served)), *_of_size(_lookup(sizes, SHARE, served))]
        for served in (False, True)
    )
    for claim, other in zip(everywhere, common, strict=True):
        published = "above 0" if claim.published is None else f"{claim.published:g}{claim.unit}"
        cells = [_shown(found.per_seed, claim.unit) for found in (claim, other)]
        lines.append(_row(claim.figure, claim.words, published, *cells, _verdict(claim)))
    return "\n".join(lines) + "\n"


def _convergence_rows(study: simstn.Study) -> Iterator[str]:
    costs, _ = round_costs(study)
    fifth, last = costs[..., 4], costs[..., -1]
    measures = {
        "Costs settle within five rounds: change from round 5 to 10": abs(1 - last / fifth).mean(1),
        "They settle at one level: spread over the five starts": last.max(1) / last.min(1) - 1,
    }
    for words, per_seed in measures.items():
        verdict = "confirmed" if sum(_interval(per_seed)) < 0.02 else "not reproduced"
        yield _row("4", words, "about 0%", _shown(100 * per_seed, "%"), "", verdict)


def _of_rho(of: Lookup) -> Iterator[Claim]:
    finite = (1e-6, 0.01, 0.05, 1.0, 10.0, 1000.0)
    for rival in ("pac", "fbd", "ucd"):
        gains = [_less(of("paper", "cost", rho), of(rival, "cost", rho)) for rho in finite]
        yield Claim(
            "5",
            f"Best curve: less cost than `{rival}`, mean over finite rho",
            "%",
            None,
            np.mean(gains, axis=0),
        )
    yield Claim(
        "5",
        "Less backhaul than `pac`",
        "%",
        13,
        _less(of("paper", "backhaul_mbps"), of("pac", "backhaul_mbps")),
    )
    yield Claim(
        "5", "Less power than `fbd`", " dB", 1.5, _db(of("paper", "power_w"), of("fbd", "power_w"))
    )


def _of_size(of: Lookup) -> Iterator[Claim]:
    def against_none(metric: str) -> tuple[np.ndarray, np.ndarray]:
        return of("paper", metric, 0.5), of("paper", metric, 0.0)

    def against(rival: str, metric: str, share: float) -> tuple[np.ndarray, np.ndarray]:
        return of("paper", metric, share), of(rival, metric, share)

    yield Claim("6", "Share 0.5 costs less than no cache", "%", 50, _less(*against_none("cost")))
    yield Claim(
        "7", "Share 0.5 takes less power than no cache", " dB", 3, _db(*against_none("power_w"))
    )
    yield Claim(
        "8",
        "Share 0.5 takes less backhaul than no cache",
        "%",
        52,
        _less(*against_none("backhaul_mbps")),
    )
    for figure, metric, name in (
        ("6", "cost", "Cost"),
        ("7", "power_w", "Power"),
        ("8", "backhaul_mbps", "Backhaul"),
    ):
        at = [of("paper", metric, share) for share in (0.0, 0.1, 0.4, 0.5)]
        words = f"{name} levels off: the first step's fall less the last's, over no cache's"
        yield Claim(figure, words, "%", None, 100 * ((at[0] - at[1]) - (at[2] - at[3])) / at[0])
    for rival, less_power, more_backhaul in (("ucd", 27, 14), ("fbd", 12, 4)):
        yield Claim(
            "7",
            f"No cache: less power than `{rival}`",
            "%",
            less_power,
            _less(*against(rival, "power_w", 0.0)),
        )
        yield Claim(
            "8",
            f"No cache: more backhaul than `{rival}`",
            "%",
            more_backhaul,
            -_less(*against(rival, "backhaul_mbps", 0.0)),
        )
    yield Claim(
        "7", "Share 0.5: less power than `fbd`", " dB", 3.2, _db(*against("fbd", "power_w", 0.5))
    )
    yield Claim(
        "8",
        "Share 0.5: less backhaul than `pac`",
        "%",
        22,
        _less(*against("pac", "backhaul_mbps", 0.5)),
    )


def _lookup(study: simstn.Study, key: str, fully_served: bool) -> Lookup:
    runs = study.runs(fully_served=fully_served)

    def per_seed(scheme: str, metric: str, value: float | None = None) -> np.ndarray:
        """Return the metric at one value of the key, or its mean over all values."""
        rows = runs[(runs["control.scheme"] == scheme) & ((runs[key] == value) | (value is None))]
        return rows.groupby("seed")[metric].mean().to_numpy()

    return per_seed


def _less(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return 100 * (1 - ours / np.where(theirs > 0, theirs, np.nan))


def _db(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return 10 * np.log10(theirs / ours)


def _interval(per_seed: np.ndarray) -> tuple[float, float]:
    values = per_seed[np.isfinite(per_seed)]
    if len(values) < 2:
        return np.nan, np.nan
    return float(values.mean()), float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))


def _verdict(claim: Claim) -> str:
    mean, half = _interval(claim.per_seed)
    if not mean - half > 0:
        return "not reproduced"
    if claim.published is None or abs(mean - claim.published) <= max(half, 0.2 * claim.published):
        return "confirmed"
    return "same direction"


def _shown(per_seed: np.ndarray, unit: str) -> str:
    mean, half = _interval(per_seed)
    return f"{mean:.1f} ± {half:.1f}{unit}"


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"
