"""Steer the beams by the whale optimisation algorithm (WOA), which is the paper's Algorithm 1.

`simstn.steer_beams` calls `WhaleSearch.run`. This module draws the random numbers, and computes the
parts of the received signals that do not depend on the beam centres. The search itself is compiled,
and is in `whales.py` with its equations.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simstn.optim.steering.whales import (
    DRAWS_PER_MOVE,
    FitnessInputs,
    FitnessWorkspace,
    Population,
    search_beam_centres,
)
from simstn.support.arrays import Floats
from simstn.support.interrupts import in_background
from simstn.world.geometry import Area
from simstn.world.radio.channels import Channels
from simstn.world.scoring import TOLERANCE, stream_noise_w, stream_targets
from simstn.world.slot import SlotProblem
from simstn.world.streams import StreamSet

# A search that sums up to this many terms takes a fraction of a second, and is called directly.
# A longer one runs on another thread, so that Ctrl-C can stop it.
_MOST_TERMS_IN_FOREGROUND = 10**7


@dataclass(frozen=True)
class WhaleSearch:
    """The settings of the whale optimisation algorithm.

    Attributes:
        area: The area, from whose centre the beams' offsets are measured.
        half_width_deg: The largest offset to the east, west, north or south, in degrees of arc.
        whales: The number of candidate solutions in the population.
        iterations: How many times each whale moves.
        spiral: The constant b of equation 22, which sets the shape of the spiral.
    """

    area: Area
    half_width_deg: float
    whales: int
    iterations: int
    spiral: float

    def run(
        self,
        channels: Channels,
        problem: SlotProblem,
        streams: StreamSet,
        centers_deg: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Return the best beam centres that the search finds for fixed beamformers.

        Args:
            channels: The slot's channels, for any beam centres.
            problem: Gives the SINR targets and the noise power.
            streams: What is sent, and who decodes it.
            centers_deg: (beams, 2) the current centres, as latitude and longitude. They are one of
                the whales, so the result is never worse. If no whale is better, this very array is
                returned.
            rng: The source of the first population and of the moves.
        """
        beam_count = len(centers_deg)
        inputs = _fitness_inputs(self.area, channels, problem, streams, beam_count)
        if inputs is None:
            return centers_deg
        current = self.area.offsets_deg(centers_deg).ravel()
        population = self._first_population(current, rng)
        work = _workspace(len(inputs.beams), self.whales)

        terms = self.whales * (self.iterations + 1) * inputs.on_axis.size
        if terms <= _MOST_TERMS_IN_FOREGROUND:
            search_beam_centres(inputs, population, work)
        else:
            in_background(
                lambda: search_beam_centres(inputs, population, work),
                lambda: population.stop.fill(1),
            )

        if np.array_equal(population.best, current):
            return centers_deg
        return self.area.position_deg(population.best.reshape(beam_count, 2))

    def _first_population(self, current: Floats, rng: np.random.Generator) -> Population:
        """Return random whales, of which the first is replaced by the `current` offsets."""
        whales = rng.uniform(-self.half_width_deg, self.half_width_deg, (self.whales, len(current)))
        whales[0] = current
        return Population(
            whales=whales,
            best=current.copy(),
            draws=rng.random((self.iterations, self.whales, DRAWS_PER_MOVE)),
            # The kernel is compiled for floats, and these two may have been given as integers.
            half_width_deg=float(self.half_width_deg),
            spiral=float(self.spiral),
            stop=np.zeros(1, np.int64),
        )


def _fitness_inputs(
    area: Area, channels: Channels, problem: SlotProblem, streams: StreamSet, beam_count: int
) -> FitnessInputs | None:
    """Return what the fitness depends on, or None if no beam sends or nobody decodes.

    The kernel's users are the decoding steps, and its groups are the streams.
    """
    # The feeds of all beams are the first antennas. Those of the base stations follow.
    weights, layout = streams
    feeds = channels.layout.feeds
    feed_weights = weights[:, : beam_count * feeds].reshape(-1, beam_count, feeds)
    station_weights = weights[:, beam_count * feeds :]

    beam_sends: Any = feed_weights.any(axis=2)  # (streams, beams)
    is_steered = beam_sends.any(axis=1)  # (streams,)
    beams = beam_sends.any(axis=0).nonzero()[0]
    users, own_stream, interferers = layout.steps
    if not len(users) or not len(beams):
        return None
    links = (users[:, None], beams)  # selects (users, beams) from an array of the channels
    own = (np.arange(len(users)), own_stream)  # selects each step's entry from (steps, streams)

    is_heard = interferers.copy()  # (steps, streams)
    is_heard[own] = True
    scale = 1 / np.sqrt(stream_noise_w(problem, layout))[own_stream, None]  # (steps, 1)

    steered_weights = feed_weights[is_steered][:, beams]
    array_factor = np.einsum("ubf,gbf->ubg", channels.feed_phases[links].conj(), steered_weights)
    on_axis = (scale * channels.beam_on_axis[links].conj())[:, :, None] * array_factor
    on_axis *= is_heard[:, None, is_steered]
    terrestrial = is_heard * (scale * channels.terrestrial[users].conj() @ station_weights.T)

    # The power from a stream that no beam sends is the same for every whale.
    fixed_power = np.abs(terrestrial) ** 2 * ~is_steered  # (steps, streams)
    fixed_signal = fixed_power[own]
    fixed_power[own] = 0

    place_among_steered = np.where(is_steered, is_steered.cumsum() - 1, -1)
    return FitnessInputs(
        frame=np.concatenate([area.axes, area.normal[None]]),
        beams=beams,
        satellite_ecef_m=channels.beam_origins_m[beams],
        user_directions=channels.user_directions[links],
        on_axis=np.ascontiguousarray(on_axis),
        terrestrial=np.ascontiguousarray(terrestrial[:, is_steered]),
        user_group=place_among_steered[own_stream],
        fixed_signal=fixed_signal,
        fixed_noise=1 + fixed_power.sum(axis=1),
        sinr_target=stream_targets(problem, layout)[own_stream] * (1 - TOLERANCE),
        pattern=channels.layout.pattern.table,
    )


def _workspace(beam_count: int, whale_count: int) -> FitnessWorkspace:
    """Allocate the kernels' scratch space, which they cannot allocate for themselves."""
    return FitnessWorkspace(
        axes=np.empty((beam_count, 3, whale_count)),
        gains=np.empty((beam_count, whale_count)),
        amplitude_re=np.empty(whale_count),
        amplitude_im=np.empty(whale_count),
        signal=np.empty(whale_count),
        noise=np.empty(whale_count),
        missed=np.empty(whale_count),
        product=np.empty(whale_count),
        sum_rate=np.empty(whale_count),
    )
