"""Run the studies behind the paper's Figures 3 to 8, draw them, and test the paper's claims."""

import argparse
import sys
import tomllib
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from paper_claims import SHARE, claims_table, round_costs

import simstn
from simstn import figures

HERE = Path(__file__).parent
STUDIES = ("figure3", "figure4", "figure5", "figures6to8")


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


def convergence(study: simstn.Study) -> Axes:
    ax = Figure(figsize=(3.5, 2.8), layout="constrained").add_subplot()
    costs, served = round_costs(study)
    for start, marker in enumerate("os^Dv"):
        name = f"start {start + 1}" + (
            f" ({served[0, start]:.0%} served)" if served[0, start] < 1 else ""
        )
        ax.plot(
            range(1, costs.shape[2] + 1),
            costs[0, start],
            marker=marker,
            ms=4,
            mfc="w",
            lw=1,
            label=name,
        )
    ax.set_xlabel("Round", fontsize=8)
    ax.set_ylabel("Cost", fontsize=8)
    ax.tick_params(labelsize=7)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize=7, frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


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
        for number, metric in ((6, "cost"), (7, "power_w"), (8, "backhaul_mbps")):
            ax = figures.curves(studies["figures6to8"], metric, x=SHARE, fully_served=fully_served)
            ax.set_xlabel("Cache share per AP", fontsize=8)
            drawn[f"figure{number}{ending}"] = ax
    return drawn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="3 seeds of 40 slots, not 10 of 100")
    quick = parser.parse_args().quick
    folder = HERE / "output" / ("paper-quick" if quick else "paper")
    studies = {name: sweep(name, folder, quick) for name in STUDIES}
    for name, figure in draw(studies).items():
        for kind in ("pdf", "png"):
            figures.save(figure, folder / f"{name}.{kind}", force=True)
    table = claims_table(studies["figure4"], studies["figure5"], studies["figures6to8"])
    (folder / "claims.md").write_text(table, encoding="utf-8")
    print(f"{table}\nThe figures and this table are in {folder}.")


if __name__ == "__main__":
    main()
