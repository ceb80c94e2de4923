"""A slot's time as a city grows at equal density: python -m benchmarks.city"""

import time
from pathlib import Path

import numpy as np

import simstn
from benchmarks.harness import table

USERS, SEEDS = (120, 400, 1200), range(3)
SLOTS = 11  # a whole period, with the cache controller's work for it


def city(users: int) -> simstn.Scenario:
    """Return `dense_city.toml` with its area and base stations in proportion to `users`."""
    dense = simstn.Scenario.load(Path(__file__).parent.parent / "models" / "dense_city.toml")
    factor = users / (dense.users.town + dense.users.remote)
    changes = {
        "users.town": users - dense.users.remote,
        "users.town_radius_km": dense.users.town_radius_km * factor**0.5,
        "base_stations.count": round(dense.base_stations.count * factor),
    }
    return dense.updated(changes)


def measure(users: int, seed: int) -> list[float]:
    """Return the seconds a slot, the share served and the cost for each user."""
    began = time.process_time()
    trace = simstn.run(city(users).updated({"seed": seed, "time.slots": SLOTS}))
    time_s, slots = time.process_time() - began, trace.table("slots")
    return [time_s / SLOTS, trace.summary()["served_share"], slots["cost"].mean() / users]


if __name__ == "__main__":
    simstn.run(simstn.Scenario().updated({"time.slots": 2}))
    found = np.mean([[measure(users, seed) for users in USERS] for seed in SEEDS], axis=0)
    rows = (
        [f"{users:,}", city(users).base_stations.count, f"{s:.2f} s", f"{share:.1%}", f"{cost:.2f}"]
        for users, (s, share, cost) in zip(USERS, found, strict=True)
    )
    table(["Users", "Base stations", "Time a slot", "Served", "Cost for each user"], rows)
    print(f"\nThe exponent is {np.polyfit(np.log(USERS), np.log(found[:, 0]), 1)[0]:.2f}.")
