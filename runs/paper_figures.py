"""Run the studies behind the paper's Figures 3 to 8, draw them, and test the paper's claims."""

import argparse
import sys
import tomllib
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from paper_claims import SHARE, claims_tables, round_costs

import simstn
from simstn import figures

HERE = Path(__file__).parent
STUDIES = ("figure3", "figure4", "figure5", "figures6to8", "readings")
SIZE_FIGURES = {"6": "cost", "6-fills": "cost_with_fills", "7": "power_w", "8": "backhaul_mbps"}


def sweep(name: str, folder: Path, quick: bool) -> simstn.Study:
    study = tomllib.loads((HERE / f"{name}.toml").read_text(encoding="utf-8"))
    study["scenario"] = HERE / study["scenario"]
    if quick:
        study["seeds"] = 3
        study.setdefault("set", {}).setdefault("time.slots", 40)

    def show(done: int, total: int) -> None:
        print(f"\r{name}: {done} of {total} runs", end="\n" * (done == total), file=sys.stderr)

    results = simstn.sweep(study, folder / name, on_progress=show)
    if results.failures:
        sys.exit(f"Some runs failed; see {results.folder}.")
    return results


def network(study: simstn.Study) -> Figure:
    figure = Figure(figsize=(7.2, 3.9), layout="constrained")
    for ax, town in zip(figure.subplots(1, 2), (False, True), strict=True):
        figures.network_map(study.trace(0), 5, ax, town=town)
    return figure


def convergence(study: simstn.Study) -> Figure:
    figure = Figure(figsize=(7.2, 2.8), layout="constrained")
    for ax, steer_first in zip(figure.subplots(1, 2, sharey=True), (False, True), strict=True):
        costs, served = (of_seeds[0] for of_seeds in round_costs(study, 1.0, steer_first))
        for start, marker in enumerate("os^Dv"):
            short = f" ({served[start]:.0%} served)" if served[start] < 1 else ""
            look: dict[str, Any] = {"marker": marker, "ms": 4, "mfc": "w", "lw": 1}
            ax.plot(range(1, 11), costs[start], label=f"start {start + 1}{short}", **look)
        ax.set_xlabel(f"Round, {'steering' if steer_first else 'beamforming'} first", fontsize=8)
        ax.tick_params(labelsize=7)
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(fontsize=7, frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    figure.axes[0].set_ylabel("Cost", fontsize=8)
    return figure


def draw(studies: dict[str, simstn.Study]) -> dict[str, Axes | Figure]:
    drawn: dict[str, Axes | Figure] = {
        "figure3": network(studies["figure3"]),
        "figure4": convergence(studies["figure4"]),
    }
    for ending, fully_served in (("", False), ("-served", True)):
        ax = drawn[f"figure5{ending}"] = figures.tradeoff(
            studies["figure5"], fully_served=fully_served
        )
        ax.set_xscale("log")
        ax.set_xticks([15, 20, 30, 50, 100], ["15", "20", "30", "50", "100"])
        ax.minorticks_off()
        for number, metric in SIZE_FIGURES.items():
            ax = figures.curves(studies["figures6to8"], metric, x=SHARE, fully_served=fully_served)
            ax.set_xlabel("Cache share per AP", fontsize=8)
            drawn[f"figure{number}{ending}"] = ax
    return drawn


def main() -> None:
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="3 seeds of 40 slots, not 10 of 100")
    quick = parser.parse_args().quick
    folder = HERE / "output" / ("paper-quick" if quick else "paper")
    studies = {name: sweep(name, folder, quick) for name in STUDIES}
    for name, figure in draw(studies).items():
        for kind in ("pdf", "png"):
            figures.save(figure, folder / f"{name}.{kind}", force=True)
    tables = claims_tables(studies)
    (folder / "claims.md").write_text(tables, encoding="utf-8")
    print(f"{tables}\nThe figures and these tables are in {folder}.")


if __name__ == "__main__":
    main()
