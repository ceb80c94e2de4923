"""What the controllers know before the run begins, without being told by any message.

`actors.assembly` makes one `PriorKnowledge` for a run, and gives it to all controllers. Every
view of a slot refers to it, for the network's fixed arrays and for the solver's settings. If the
users travel, the delivery controller moves its area and its regions along with them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simstn.optim.steering.kmeans import kmeans, kmeans_in_view
from simstn.support.arrays import Bools, Floats, Ints, frozen, memoised
from simstn.world import geometry
from simstn.world.geometry import Area
from simstn.world.network import Network
from simstn.world.radio.channels import Channels
from simstn.world.world import World

_NO_SATELLITE_DEG = -90.0  # the elevation that `Channels` gives where there is no satellite


@dataclass(frozen=True, eq=False)
class PriorKnowledge:
    """The parts of the world and of the scenario that a controller may use.

    Attributes:
        network: The APs, nodes, limits and contents. Its SINR targets include `control.margin_db`.
        area: The centre of the service area.
        steering_deg: `satellite.steering_km`, in degrees of arc.
        min_elevation_deg: A user sees a satellite well if it stands at least this high.
        solver: `control.solver`.
        effort: `control.effort`.
        time_limit_s: `control.time_limit_s`.
        user_region: (users,) each user's nearest station, or -1 for a remote user.
        has_dishes: Whether the users have dishes, each of which points at one satellite.
        node: The number of the node that plans for itself, or None for a central controller.
    """

    network: Network
    area: Area
    steering_deg: float
    min_elevation_deg: float
    solver: str
    effort: float
    time_limit_s: float
    user_region: Ints
    has_dishes: bool
    node: int | None = None

    @classmethod
    def of(cls, world: World) -> Self:
        """Take from a run's world what the controllers may know of it."""
        scenario = world.scenario
        control = scenario.control
        return cls(
            network=world.network.with_margin(control.margin_db),
            area=world.layout.area,
            steering_deg=scenario.satellite.steering_km / geometry.KM_PER_DEGREE,
            min_elevation_deg=max(
                scenario.constellation.min_elevation_deg, scenario.users.min_elevation_deg
            ),
            solver=control.solver,
            effort=control.effort,
            time_limit_s=control.time_limit_s,
            user_region=world.regions.at_start,
            has_dishes=scenario.users.half_angle_deg is not None,
        )

    def moved_to(self, area: Area, user_region: Ints) -> Self:
        """Return the same knowledge, with the area and the regions of the present slot."""
        if area is self.area and user_region is self.user_region:
            return self
        return replace(self, area=area, user_region=user_region)

    def of_node(self, node: int) -> Self:
        """Return the knowledge of a node that plans for itself: all other limits are 0."""
        network = self.network
        is_own = np.arange(len(network.nodes)) == node
        own_network = replace(
            network,
            ap_power_w=frozen(np.where(is_own[network.ap_node], network.ap_power_w, 0.0)),
            node_power_w=frozen(np.where(is_own, network.node_power_w, 0.0)),
            node_backhaul_mbps=frozen(np.where(is_own, network.node_backhaul_mbps, 0.0)),
        )
        return replace(self, network=own_network, node=node)

    def kmeans_centres_deg(self, channels: Channels, users: Bools | slice) -> Floats:
        """Return beam centres, (beams, 2) in degrees, that are a k-means of the chosen users.

        With several satellites, each beam is centred among the users who see its satellite well.
        A beam that no user can see points at the centre of the area.
        """
        network = self.network
        user_ecef_m = channels.user_ecef_m[users]
        if network.satellite_count == 0:
            return frozen(np.zeros((0, 2)))
        if network.satellite_count == 1:
            return _kmeans_deg(self.area, user_ecef_m, network.beam_count)

        satellite_elevation_deg = self._usable_elevation_deg(channels, users)
        beam_elevation_deg = satellite_elevation_deg.repeat(network.beams_per_satellite, axis=1)
        beam_is_seen = (beam_elevation_deg > _NO_SATELLITE_DEG).any(axis=0)
        centre_offsets_deg = np.zeros((network.beam_count, 2))
        if beam_is_seen.any():
            centre_offsets_deg[beam_is_seen] = kmeans_in_view(
                _offsets_deg(self.area, user_ecef_m),
                beam_elevation_deg[:, beam_is_seen],
                self.min_elevation_deg,
            )
        return frozen(self.area.position_deg(centre_offsets_deg))

    def _usable_elevation_deg(self, channels: Channels, users: Bools | slice) -> Floats:
        """Return the elevations, (chosen users, satellites), of the satellites that users can use.

        A dish hardly hears the satellites that it does not point at, so they count as absent. For a
        node that plans for itself, so do all other satellites.
        """
        elevation_deg = channels.elevation_deg[users]
        if self.node is not None:
            is_own = np.arange(self.network.satellite_count) == self.node
            return np.where(is_own, elevation_deg, _NO_SATELLITE_DEG)
        if not self.has_dishes:
            return elevation_deg
        amplitude = np.abs(channels.on_axis[users])
        pointed_at = amplitude == amplitude.max(axis=1, keepdims=True)
        return np.where(pointed_at, elevation_deg, _NO_SATELLITE_DEG)


def _offsets_deg(area: Area, ecef_m: Floats) -> Floats:
    """Return how far east and north of the area's centre some users are."""
    return area.offsets_deg(geometry.degrees_of(geometry.normal_below(ecef_m)))


@memoised  # The same users often ask from the same places in slot after slot.
def _kmeans_deg(area: Area, ecef_m: Floats, count: int) -> Floats:
    """Return the latitudes and longitudes of `count` k-means centres of places on the ground."""
    return frozen(area.position_deg(kmeans(_offsets_deg(area, ecef_m), count)))
