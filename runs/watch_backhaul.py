"""Add a SimPy process to a run, and plot from its trace: python runs/watch_backhaul.py [OUT.png]

The process wakes every 30 simulated seconds and reports how the backhaul has been used.
"""

import sys
from collections.abc import Generator
from pathlib import Path

import simpy
from matplotlib.figure import Figure

import simstn
from simstn import figures


def watch(
    simulation: simstn.Simulation, moments: list[float]
) -> Generator[simpy.Event, None, None]:
    while True:
        yield simulation.env.timeout(30)
        recent = simulation.trace().slots().tail(30)
        print(
            f"{simulation.env.now:4.0f} s: {recent['backhaul_mbps'].mean():.1f} Mbit/s of streams"
        )
        moments.append(simulation.env.now)


def main(output: Path) -> None:
    simulation = simstn.Simulation(Path(__file__).parent.parent / "models" / "paper.toml")
    moments: list[float] = []
    simulation.env.process(watch(simulation, moments))
    trace = simulation.run()

    figure = Figure(figsize=(7, 2.2), layout="constrained")
    ax = figures.time_series(trace, "backhaul_mbps", figure.add_subplot())
    ax.plot(moments, [1] * len(moments), "kv")
    output.parent.mkdir(parents=True, exist_ok=True)
    figures.save(figure, output, force=output == DEFAULT)
    print(f"Wrote {output}")


DEFAULT = Path(__file__).parent / "output" / "watch_backhaul.png"

if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT)
