"""The beamforming problem of one slot: all that a solver or the scoring needs to know.

A `SlotProblem` is plain arrays, with no link to a scenario or a simulation. The simulator makes one
through `Network.problem`. Users get one from a view or a trace, or build their own. `slot_checks`
checks the arrays, and `slot_file` reads and writes them as JSON.
"""

import dataclasses
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from simstn.support.arrays import Bools, Complexes, Floats, Ints
from simstn.support.errors import InputError, SimstnWarning
from simstn.world.bands import Band
from simstn.world.decibels import from_db
from simstn.world.link_table import SHANNON, LinkModel, with_margin
from simstn.world.slot_checks import convert_and_check
from simstn.world.slot_file import fields_from_json, read_json, write_slot_file

_LEAST_MARGIN = 1 - 1e-6  # Rounding may put a target this far below the threshold of its link.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SlotProblem:
    """The beamforming problem of one slot: its channels, groups, caches and limits.

    The task is to choose the weights w_g of each group g::

        minimise    consumed power + rho * backhaul
        subject to  each user's SINR >= the target of its group's content
                    the power of each AP and of each node <= its limit
                    the backhaul of each node <= its limit

    `solve_slot` solves this problem, and `score` defines its terms and evaluates any weights. A
    policy gets a problem from `view.problem()`, and `trace.problem(slot)` gives that of a past
    slot. You can also build one from arrays or nested lists. They are checked, and kept as
    read-only arrays; use `updated` to change them.

    Attributes:
        channel: complex (users, antennas), the amplitude h from each antenna to each user, with
            all gains and losses. From the weights w, user n receives `conj(h[n]) @ w`.
        noise_w: the noise power at every user.
        antenna_ap: (antennas,) the AP that owns each antenna.
        ap_node: (APs,) the node that owns each AP.
        user_group: (users,) each user's group, or -1 for a user without one.
        group_content: (groups,) the content that each group receives, or -1 for an unused group.
        sinr_target: (contents,) the linear SINR that a user needs to receive each content.
        rate_mbps: (contents,) the rate of each content.
        cached: bool (contents, nodes), true where the node has the content in its cache.
        ap_power_w: (APs,) the limit on each AP's transmit power.
        node_power_w: (nodes,) the limit on the transmit power of all of a node's APs together.
        node_backhaul_mbps: (nodes,) the limit on the streams that each node fetches.
        rho: the watts that one Mbit/s of backhaul is worth. With `inf`, the least backhaul comes
            first, and the least power second.
        peer_price: the price of a stream from a neighbour's cache, as a fraction of the price of
            a stream from the origin. It lies from 0 to 1.
        neighbours: bool (nodes, nodes), true where the first node may fetch from the cache of the
            second. None means that no node may.
        nearby: bool (contents, nodes), true where the node can fetch the content from a neighbour
            that `neighbours` does not cover, such as a satellite that no longer serves. None means
            that there is no such content.
        ap_circuit_power_w: (APs,) the power that each AP consumes whenever it sends, besides that
            of its amplifiers. None means 0 for all.
        ap_amplifier_efficiency: (APs,) each AP's transmit power divided by the power that its
            amplifiers consume, above 0 and at most 1. None means 1 for all.
        ap_sync: (APs,) APs with the same number are in sync, and may send one stream together.
            None means that all may.
        bands: a `Band` for each frequency band. The SINR targets then follow from the rates and
            the bands' widths, and `sinr_target` and `noise_w` are not used. None means one band.
        bandwidth_mhz: the width of that one band. A whole content still needs its `sinr_target`.
            Any other stream needs what the link gives for its rate, with the same margin. None
            means the width for which `sinr_target` is Shannon's limit.
        link: the `LinkModel` that turns a rate into its SINR target, or the name of a built-in
            one. None means Shannon's limit. To let it decide every target, give `bands`, even if
            there is only one.

    Raises:
        InputError: the shapes disagree, an index is out of range, or a value is not allowed.

    Example:
        Two users want the same content from one AP with two antennas:

        >>> import simstn
        >>> problem = simstn.SlotProblem(
        ...     channel=[[1.0, 0.0], [0.0, 1j]], noise_w=1.0, antenna_ap=[0, 0], ap_node=[0],
        ...     user_group=[0, 0], group_content=[0], sinr_target=[3.0], rate_mbps=[4.0],
        ...     cached=[[False]], ap_power_w=[10.0], node_power_w=[10.0],
        ...     node_backhaul_mbps=[20.0], rho=0.5,
        ... )
        >>> problem
        SlotProblem(2 users, 1 groups, 1 APs, 2 antennas, rho=0.5)

        With the content in the cache, the same weights need no backhaul:

        >>> import numpy as np
        >>> weights = np.array([[2.0, 2.0j]])
        >>> simstn.score(problem, weights).cost
        10.0
        >>> simstn.score(problem.updated(cached=[[True]]), weights).cost
        8.0

        A problem can be stored, for example to try it with another solver:

        >>> problem.save("slot.json")
        >>> simstn.SlotProblem.load("slot.json").rate_mbps.tolist()
        [4.0]
    """

    channel: Complexes
    noise_w: float
    antenna_ap: Ints
    ap_node: Ints
    user_group: Ints
    group_content: Ints
    sinr_target: Floats
    rate_mbps: Floats
    cached: Bools
    ap_power_w: Floats
    node_power_w: Floats
    node_backhaul_mbps: Floats
    rho: float
    peer_price: float = dataclasses.field(default=1.0, kw_only=True)
    neighbours: Bools | None = dataclasses.field(default=None, kw_only=True)
    nearby: Bools | None = dataclasses.field(default=None, kw_only=True)
    ap_circuit_power_w: Floats | None = dataclasses.field(default=None, kw_only=True)
    ap_amplifier_efficiency: Floats | None = dataclasses.field(default=None, kw_only=True)
    ap_sync: Ints | None = dataclasses.field(default=None, kw_only=True)
    bands: Sequence[Band] | None = dataclasses.field(default=None, kw_only=True)
    bandwidth_mhz: float | None = dataclasses.field(default=None, kw_only=True)
    link: LinkModel | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        # The class is frozen, so the converted values go straight into the object's dictionary.
        convert_and_check(vars(self), new=vars(self).keys())
        self._warn_if_link_is_overruled()

    def _warn_if_link_is_overruled(self) -> None:
        if self.link is None or self.bands is not None:
            return
        _, contents = np.unique(self.rate_mbps, return_index=True)  # one content of each rate
        if any(self._margin_of(content) < _LEAST_MARGIN for content in contents.tolist()):
            warnings.warn(
                "sinr_target is below what the link needs, and takes priority. To follow the link, "
                "give bands=[simstn.Band(bandwidth_mhz, noise_w)].",
                SimstnWarning,
                stacklevel=4,
            )

    def __repr__(self) -> str:
        return (
            f"SlotProblem({len(self.user_group)} users, {len(self.group_content)} groups, "
            f"{len(self.ap_node)} APs, {len(self.antenna_ap)} antennas, rho={self.rho:g})"
        )

    @property
    def band_count(self) -> int:
        """The number of frequency bands."""
        return 1 if self.bands is None else len(self.bands)

    def stream_target(self, carries: Mapping[int, float], band: int = 0) -> float:
        """Return the SINR that a stream needs.

        Args:
            carries: the rate in Mbit/s that the stream carries of each content, as in `{3: 4.0}`.
            band: the number of the stream's band.

        Returns:
            The SINR as a ratio. It is infinite if no mode of the link carries the whole rate.
        """
        total_mbps = sum(carries.values())
        if total_mbps == 0:
            return 0.0
        link = self.link or SHANNON
        if self.bands is not None:
            return link.threshold(total_mbps / self.bands[band].bandwidth_mhz)
        if len(carries) == 1:
            (content,) = carries
            if total_mbps == self.rate_mbps.item(content):
                return float(self.sinr_target.item(content))
        if self.bandwidth_mhz is not None:
            # The stream keeps any margin that `sinr_target` has over the link's own threshold.
            margin = max(map(self._margin_of, carries))
            return margin * link.threshold(total_mbps / self.bandwidth_mhz)
        bits_per_hz = sum(
            mbps / self.rate_mbps.item(content) * math.log2(1 + self.sinr_target.item(content))
            for content, mbps in carries.items()
        )
        return SHANNON.threshold(bits_per_hz)

    def _margin_of(self, content: int) -> float:
        """Return a content's `sinr_target` divided by what the link needs in the one band."""
        assert self.bandwidth_mhz is not None
        bits_per_hz = self.rate_mbps.item(content) / self.bandwidth_mhz
        threshold = (self.link or SHANNON).threshold(bits_per_hz)
        return 1.0 if math.isinf(threshold) else self.sinr_target.item(content) / threshold

    def with_margin(self, margin_db: float) -> Self:
        """Return a copy in which the SINR target of every stream is higher, in every band.

        Args:
            margin_db: how much higher, in dB.

        Returns:
            The new problem.
        """
        link = self.link
        if self.bands is not None or self.bandwidth_mhz is not None:
            link = with_margin(link or SHANNON, margin_db)
        return self.updated(sinr_target=self.sinr_target * from_db(margin_db), link=link)

    def from_peers(self, contents: Ints) -> Bools:
        """Say which nodes would fetch some contents from a neighbour, and not from the origin.

        Args:
            contents: (count,) the numbers of the contents.

        Returns:
            bool (count, nodes), true where the node lacks the content and a neighbour has it.
        """
        in_own_cache = self.cached[contents]
        if self.nearby is None:
            at_neighbour = np.zeros(in_own_cache.shape, dtype=bool)
        else:
            at_neighbour = self.nearby[contents]
        if self.neighbours is not None:
            # A product of boolean matrices is true where any neighbour has the content.
            at_neighbour = at_neighbour | (in_own_cache @ self.neighbours.T)
        return at_neighbour & ~in_own_cache

    def updated(self, **changes: Any) -> Self:
        """Return a copy with some attributes replaced, as in `problem.updated(rho=10)`.

        Args:
            **changes: the new value of each attribute that changes.

        Returns:
            The new problem. It shares the arrays that did not change.

        Raises:
            InputError: a new value is not allowed, or does not go with the other attributes.
            TypeError: a name is not that of an attribute.
        """
        if self.bands is not None and changes.keys().isdisjoint({"bands", "link"}):
            _warn_of_unused_changes(changes)
        if type(self) is not SlotProblem or not changes.keys() <= vars(self).keys():
            # This runs a subclass's own constructor, and it refuses unknown names.
            return dataclasses.replace(self, **changes)
        # Searches make many copies. Going round the constructor saves converting what is unchanged.
        problem = object.__new__(type(self))
        vars(problem).update(vars(self), **changes)
        convert_and_check(vars(problem), new=changes)
        if "link" in changes and "sinr_target" not in changes:
            problem._warn_if_link_is_overruled()
        return problem

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the problem to a JSON file, which `load` reads back exactly.

        The file has one key for each attribute, but the channel is split into `channel_re` and
        `channel_im`. Infinity is written as "inf". The three attributes about neighbours are left
        out if both `neighbours` and `nearby` are None. Each later attribute is left out if it is
        None.

        Args:
            path: the file to write.
            force: whether to replace the file if it exists.

        Raises:
            InputError: the file exists and `force` is false, or `link` is a plug-in and no table.
        """
        write_slot_file(path, vars(self), force=force)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a problem from a JSON file of the form that `save` writes.

        Args:
            path: the file to read. It may also have a key `reference`, which is ignored.

        Returns:
            The problem.

        Raises:
            InputError: the file cannot be read, or does not hold a valid problem.
        """
        document = read_json(path)
        try:
            return cls(**fields_from_json(document))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _warn_of_unused_changes(changes: Mapping[str, Any]) -> None:
    """Warn of changes that a problem with `bands` does not use."""
    advice = {"sinr_target": "Use problem.with_margin(margin_db)", "noise_w": "Change the bands"}
    for name in advice.keys() & changes.keys():
        warnings.warn(
            f"A change of {name} has no effect on a problem with bands. {advice[name]}.",
            SimstnWarning,
            stacklevel=3,
        )


def unchecked_problem(**fields: Any) -> SlotProblem:
    """Make a problem without converting or checking its fields, which saves time in every slot.

    This is only for arrays that the simulator itself has made. All fields must be given, and the
    arrays must be read-only and of the right types.
    """
    problem = object.__new__(SlotProblem)
    vars(problem).update(fields)
    return problem
