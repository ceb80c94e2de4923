"""The keys of the radio links from the nodes to the users: the section `[radio]`.

`simstn.world.radio` reads them. A channel plug-in sees this section as `links.radio`.
"""

from typing import Any, Literal

from simstn.scenario.fields import Section, key


class RadioSection(Section):
    """The bands, the channel and link models, and the errors in what the nodes know of them."""

    carrier_ghz: float = key(
        4.0,
        "The carrier frequency of the stations. It is also that of the satellites, unless they "
        "have a `satellite.carrier_ghz`.",
        limits=(0.01, 1000),
    )
    bandwidth_mhz: float = key(
        10.0,
        "The width of the band at that carrier.",
        limits=(1e-3, 1e5),
    )
    noise_dbm_per_hz: float = key(
        -174.0, "The power spectral density of the noise at a user.", limits=(-250, -50)
    )
    noise_figure_db: float = key(
        0.0,
        "The noise figure of the users' receivers, which is added to the noise density.",
        limits=(0, 50),
    )
    satellite_channel: str = key(
        "paper",
        'The model of the channels from satellites: "paper" (free space), "3gpp" (TR 38.811), '
        '"shadowed-rician" or a plug-in.',
    )
    satellite_channel_options: dict[str, Any] = key(
        {}, "The keyword arguments for the class of the satellite channel."
    )
    terrestrial_channel: str = key(
        "paper",
        'The model of the channels from the stations of each tier that names none: "paper" '
        '(log-distance), "uma", "umi" or "rma" (3GPP TR 38.901), "air-to-ground" (drones), "3gpp" '
        '(platforms), "free-space" or a plug-in.',
    )
    terrestrial_channel_options: dict[str, Any] = key(
        {}, "The keyword arguments for the class of the terrestrial channel."
    )
    terrestrial_file: str | None = key(
        None,
        "A .npy, .npz or .mat file of channels from stations, such as from a ray tracer, "
        "which replaces `terrestrial_channel`. It holds a complex array (slots, users, stations, "
        "antennas) that includes all gains and losses.",
        example="h.npy",
    )
    ageing: bool = key(
        False,
        "Whether the channels change between their measurement, at the start of a slot, and the "
        "transmission `time.transmit_delay_s` later. They change as fast as the users and the "
        "stations move.",
    )
    phase_error_deg: float = key(
        0.0,
        "The standard deviation of a Gaussian phase error on each link from a satellite to a "
        "user. It is drawn in each slot, and the controller does not know it.",
        limits=(0, 360),
    )
    path_loss_db: float = key(
        148.1, 'The path loss at 1 km in the "paper" terrestrial channel.', limits=(0, 300)
    )
    path_loss_slope_db: float = key(
        37.6,
        'How much the path loss of the "paper" terrestrial channel grows when the distance is '
        "multiplied by 10.",
        limits=(0, 100),
    )
    min_distance_m: float = key(
        35.0,
        'In the "paper" terrestrial channel, a shorter link has the path loss of this distance.',
        limits=(0.1, 1e5),
    )
    shadowing_db: float = key(
        8.0,
        'The standard deviation of the log-normal shadowing in the "paper" terrestrial channel. '
        "It is drawn once for each link.",
        limits=(0, 30),
    )
    rician_k_db: float | None = key(
        None,
        'If this is set, the "paper" satellite channel has Rician fading with this K factor. By '
        "default it has no fading.",
        limits=(-100, 100),
        example=10.0,
    )
    rain_median_db: float = key(
        0.0,
        "The median of the rain loss on satellite links, or 0 for no rain. The loss in dB is "
        "log-normal, and is drawn for each user in each slot.",
        limits=(0, 100),
    )
    rain_spread: float = key(
        0.5,
        "How much the rain loss varies: the standard deviation of ln(A), where A is the loss in "
        "dB.",
        limits=(0, 3),
    )
    estimate_error_db: float | None = key(
        None,
        "If this is set, the nodes report their channels with a complex Gaussian error, whose "
        "variance is this many dB relative to the link's mean gain. By default the estimates are "
        "exact.",
        limits=(-200, 20),
        example=-20.0,
    )

    cooperation: Literal["all", "tier", "stations", "none"] = key(
        "all",
        'Which APs may send one stream together: "all" of them, those of one "tier", all '
        '"stations" while each beam sends alone, or "none". The satellites are one tier.',
    )
    subbands: int = key(
        1,
        "The number of equal sub-bands into which each band is cut. A stream takes one of them.",
        limits=(1, 64),
    )
    link: str = key(
        "shannon",
        'The model of the SINR that a rate needs: "shannon", the modes of "dvb-s2x" or of "nr", '
        "or a plug-in.",
    )
    link_options: dict[str, Any] = key(
        {}, "The keyword arguments for the link's class, such as `gap_db` or `roll_off`."
    )

    def is_exact(self) -> bool:
        """Return whether the nodes report exactly the channels on which they then transmit."""
        return not self.ageing and self.phase_error_deg == 0 and self.estimate_error_db is None
