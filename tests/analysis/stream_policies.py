"""Small delivery policies that send any kind of streams, for the tests of `simstn.analysis`."""

import numpy as np

import simstn

TWO_STATIONS = {
    "satellite.count": 0,
    "users": {"town": 2, "remote": 0},
    "base_stations.count": 2,
    "base_stations.power_dbm": 70.0,
    "time": {"warmup_slots": 0, "cache_period_slots": 2},
}
"""Two users, and two strong base stations. Contents have 4 Mbit/s, and the band has 10 MHz."""


class Scripted:
    """Sends what a function of the slot's problem and requests returns: streams and decodes."""

    def __init__(self, script):
        self.script = script

    def plan(self, view):
        streams, decodes = self.script(view.problem(), view.requests.tolist())
        return simstn.DeliveryPlan.of(view.beam_centers_deg, streams, decodes)


def stream(problem, snr, carries, ap=0, band=0):
    """Return a stream with which one AP gives user 0 this SNR."""
    channel = problem.channel[0] * (problem.antenna_ap == ap)
    noise_w = problem.noise_w if problem.bands is None else problem.bands[band].noise_w
    weights = channel * np.sqrt(snr * noise_w) / np.linalg.norm(channel) ** 2
    return simstn.Stream(weights, carries, band)


class Medley:
    """Sends a random mixture of all kinds of plan, within the limits.

    It starts from the solver's streams. It cuts some into layers, moves parts into other bands or
    into common streams, and adds streams that carry nothing or what nobody asked for. Some slots
    keep the solver's plan, and some have no streams at all.
    """

    def plan(self, view):
        rng = view.rng
        centres = view.kmeans_deg
        problem = view.problem(centres)
        solution = simstn.solve_slot(problem.with_margin(rng.choice([0, 4, 6])), effort=0)
        kind = rng.choice(["solved", "empty", "mixed"], p=[0.15, 0.05, 0.8])
        if kind == "solved":
            return simstn.DeliveryPlan(centres, solution.beamformers)
        if kind == "empty":
            return simstn.DeliveryPlan.of(centres, [], {})

        streams, decodes = solution.streams, solution.decodes
        for number in range(len(streams)):
            changed = self._changed(problem, list(streams), decodes, number, rng)
            if not simstn.score(problem, *changed).violations:
                streams, decodes = changed
        return simstn.DeliveryPlan.of(centres, streams, decodes)

    def _changed(self, problem, streams, decodes, number, rng):
        """Return the plan with one more stream, which is made from the stream `number`."""
        old = streams[number]
        half = {content: mbps / 2 for content, mbps in old.carries.items()}
        other = {int(rng.integers(len(problem.rate_mbps))): 0.1}
        carries, left, power_share = [
            (half, half, 0.55),  # two layers
            (other | half, half, 0.6),  # a common stream
            (other, old.carries, 0.1),  # perhaps for nobody
            ({}, old.carries, 0.01),
            (old.carries, old.carries, 0.8),  # the content twice
            (half, {}, 0.9),  # too little
        ][rng.integers(6)]
        band = int(rng.choice([old.band, rng.integers(problem.band_count)]))
        # Half of the new streams lose some of their APs.
        keeps_ap = rng.random(len(problem.ap_node)) < rng.choice([0.6, 1])
        weights = old.weights * keeps_ap[problem.antenna_ap] * power_share**0.5
        streams[number] = simstn.Stream(old.weights * (1 - power_share) ** 0.5, left, old.band)
        streams.append(simstn.Stream(weights, carries, band))

        new = len(streams) - 1
        orders = []
        for order in decodes:
            if number in order:
                order = [new, *order]
            elif rng.random() < 0.1:
                order = [*order, new]
            orders.append(order)
        return streams, orders


class Lossy:
    """A link plug-in: three quarters of Shannon's capacity, and at most 3 bit/s/Hz."""

    def threshold(self, bits_per_hz):
        return 2 ** (bits_per_hz / 0.75) - 1 if bits_per_hz <= 3 else np.inf
