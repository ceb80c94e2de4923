"""The literature's hard slots: one array, independent Rayleigh channels, and power alone."""

from typing import NamedTuple

import numpy as np

import simstn

POWER_LIMIT_W = 1e4  # A slot that needs more counts as infeasible.


class Family(NamedTuple):
    """The sizes and the SINR target that the slots of a family share."""

    antennas: int
    groups: int
    users: int  # in each group
    target_db: float

    def __str__(self) -> str:
        """Return the family's name in the tables."""
        return f"{self.antennas}, {self.groups} x {self.users}, {self.target_db:g} dB"

    def draw(self, seed: int) -> simstn.SlotProblem:
        """Return a slot of this family, whose channels have unit variance."""
        shape = (self.groups * self.users, self.antennas, 2)
        rng = np.random.default_rng([seed, *shape])
        channel = rng.normal(0, 0.5**0.5, shape).view(complex)
        return simstn.SlotProblem(
            channel=channel[..., 0],
            noise_w=1.0,
            antenna_ap=np.zeros(self.antennas, dtype=np.int64),
            ap_node=np.zeros(1, dtype=np.int64),
            user_group=np.arange(self.groups).repeat(self.users),
            group_content=np.arange(self.groups),
            sinr_target=np.full(self.groups, 10 ** (self.target_db / 10)),
            rate_mbps=np.ones(self.groups),
            cached=np.ones((self.groups, 1), dtype=bool),
            ap_power_w=np.full(1, POWER_LIMIT_W),
            node_power_w=np.full(1, POWER_LIMIT_W),
            node_backhaul_mbps=np.zeros(1),
            rho=0.0,
        )


FAMILIES = [Family(8, 1, 32, 0), Family(16, 1, 100, 0), Family(8, 3, 4, 14), Family(8, 2, 8, 10)]
