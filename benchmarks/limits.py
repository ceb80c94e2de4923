"""Time and memory of large jobs, and refusals under a memory cap: python -m benchmarks.limits"""

import resource
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import measure, settings, succeed, table

CAP_BYTES = 2**30
DENSE = Path(__file__).parent.parent / "models" / "dense_city.toml"
CHEAP: dict[str, object] = {"control.delivery": "mrt", "control.cache": "lru"}
DISTANT = {
    "gateways.sites_deg": "[[30, 120]]",
    "time.report_deadline_s": 0.2,
    "time.transmit_delay_s": 0.8,
}
MANY: dict[str, object] = {"constellation.planes": 150, "constellation.satellites_per_plane": 200}
SIZES: dict[str, tuple[int, dict[str, object]]] = {
    "Default": (100, {}),
    "100 contents": (100, {"content.items": 100}),
    "10,000 contents": (100, {"content.items": 10_000}),
    "Ten times the antennas": (100, {"satellite.feeds": 80, "base_stations.antennas": 20}),
    "30,000 satellites": (100, MANY),
    "30,000 satellites, distant gateway": (100, MANY | DISTANT),
    "120 users on the default network, overloaded": (20, {"users.town": 108, "users.remote": 12}),
    "A log of a million rows": (100, {"requests.file": "1000000.csv"}),
    "A log of ten million rows": (100, {"requests.file": "10000000.csv"}),
    "10,000 slots, `mrt` and `lru`": (10_000, CHEAP),
    "A day of slots, `mrt` and `lru`": (86_400, CHEAP),
}
TOO_LARGE: list[dict[str, object]] = [
    {"users.town": 10**9},
    {"base_stations.count": 256, "base_stations.antennas": 256},
    {"content.items": 10**12},
    {"constellation.planes": 1000, "constellation.satellites_per_plane": 1000},
    {"time.slots": 10**12},
    {"users.town": 1900, "base_stations.count": 200, "base_stations.antennas": 8},
    {"constellation.file": "huge.txt"},
    {"requests.file": "huge.txt"},
]


def write_log(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("timestamp,user,content\n")
        for start in range(0, rows, 100_000):
            users, contents = rng.integers(100_000, size=100_000), rng.zipf(1.3, 100_000) % 100_000
            pairs = enumerate(zip(users.tolist(), contents.tolist(), strict=True), start)
            file.writelines(
                f"{1.7e9 + row / 10:.1f},u{user},c{item}\n" for row, (user, item) in pairs
            )


def sizes(folder: Path) -> Iterator[list[object]]:
    for rows in (10**6, 10**7):
        write_log(folder / f"{rows}.csv", rows)
    succeed("run", "--slots", 1, cwd=folder)  # Compile first.
    jobs: dict[str, list[object]] = {
        name: ["run", "--slots", slots, *settings(changes), "-o", f"{slots}.h5", "--force"]
        for name, (slots, changes) in SIZES.items()
    }
    jobs["`dense_city.toml`: 120 users, 16 base stations"] = ["run", DENSE, "--slots", 30]
    jobs["`audit` of the 10,000 slots"] = ["audit", "10000.h5"]
    jobs["`report` of the 10,000 slots"] = ["report", "10000.h5", "-o", "page.html"]
    for name, arguments in jobs.items():
        usage = succeed(*arguments, cwd=folder)
        slots = f"{arguments[arguments.index('--slots') + 1]:,}" if "--slots" in arguments else ""
        yield [name, slots, f"{usage.wall_s:.1f} s", f"{usage.peak_mb:.0f} MB"]
    print(f"\nThat report is {(folder / 'page.html').stat().st_size / 1e6:.1f} MB.")


def refusals(folder: Path) -> None:
    with (folder / "huge.txt").open("wb") as file:
        file.truncate(2**34)  # sparse

    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))

    usages = [measure("run", *settings(changes), cwd=folder, before=cap) for changes in TOO_LARGE]
    assert all(u.exit_code == 2 and "out of memory" not in u.stderr for u in usages), usages
    slowest_s = max(usage.wall_s for usage in usages)
    print(
        f"Under a 1 GiB cap, all {len(usages)} oversized jobs are refused within {slowest_s:.1f} s."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        refusals(Path(name))
        table(["Job", "Slots", "Time", "Peak memory"], sizes(Path(name)))
