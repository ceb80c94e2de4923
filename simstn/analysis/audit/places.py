"""The motion of a run's users and stations, built again as far as that is possible.

An audit never runs a user's plug-in, and an input file may be gone. The positions that the trace
stores then stand in for those of that group, and are trusted.
"""

from dataclasses import replace

import numpy as np

from simstn.analysis.audit.audited_run import AuditedRun
from simstn.plugins.loader import load
from simstn.scenario.kinds import kinds_of, tier_kind
from simstn.scenario.named_files import input_files
from simstn.scenario.tiers import tiers_of
from simstn.support.arrays import Floats, frozen
from simstn.trace.reader import Row
from simstn.world.layout import Layout, build_layout
from simstn.world.places.motion import Motion

_SITE_SECTIONS = ("users", "base_stations", "tiers", "gateways")


class StoredMotion(Motion):
    """A group that is, at any time, where the last row given to `RebuiltPlaces.follow` has it."""

    travels = True

    def __init__(self, starts: Floats, heights_m: Floats | None = None) -> None:
        super().__init__(starts, heights_m)
        self.stored_ecef_m = self.start_ecef_m

    def ecef_m(self, time_s: float) -> Floats:
        """Return the stored positions."""
        return self.stored_ecef_m


class RebuiltPlaces:
    """The users and the stations of a run, each group as its own motion or as a `StoredMotion`.

    Attributes:
        layout: The run's layout with these groups in it, or None if its files cannot be read again.
        users: The users' positions over time.
        tiers: Those of each tier's stations, by the tier's name.
    """

    def __init__(self, run: AuditedRun) -> None:
        self.layout = _rebuilt_layout(run)
        if self.layout is not None:
            self.users = self.layout.users
            self.tiers = self.layout.tiers
            return
        anywhere = np.array([1.0, 0.0, 0.0])  # `follow` gives the true places.
        self.users = StoredMotion(np.tile(anywhere, (run.asked.shape[1], 1)))
        self.tiers = {
            tier.name: StoredMotion(np.tile(anywhere, (tier.settings.station_count() or 0, 1)))
            for tier in tiers_of(run.scenario)
        }

    def follow(self, row: Row) -> None:
        """Move each `StoredMotion` to a row of the table of slots."""
        if isinstance(self.users, StoredMotion):
            self.users.stored_ecef_m = frozen(row["user_ecef_m"])
        first = 0
        for stations in self.tiers.values():
            if isinstance(stations, StoredMotion):
                stations.stored_ecef_m = frozen(row["station_ecef_m"][first:][: len(stations)])
            first += len(stations)


def _rebuilt_layout(run: AuditedRun) -> Layout | None:
    scenario = run.scenario
    mobility_kinds = [
        kind.name
        for kind in kinds_of(scenario).values()
        if kind.group == "mobility" and run.trace.attributes.get(kind.name)
    ]
    built_in_kinds = [kind for kind in mobility_kinds if run.can_run_again(kind)]
    plug_in_keys = {kind.key for kind in kinds_of(scenario).values()}
    file_keys = [
        key
        for key in input_files(scenario).keys() - plug_in_keys
        if key.partition(".")[0] in _SITE_SECTIONS
    ]
    layout = run.rebuild(
        "the places of users, stations and gateways",
        file_keys,
        lambda: build_layout(scenario, load(scenario, built_in_kinds), []),
    )
    if layout is None:
        return None

    def stored_if_unknown(motion: Motion, kind: str) -> Motion:
        if kind in mobility_kinds and kind not in built_in_kinds:
            return StoredMotion(motion.starts, motion.heights_m)
        return motion

    tiers = {
        tier.name: stored_if_unknown(
            layout.tiers[tier.name], tier_kind(tier.section, "mobility").name
        )
        for tier in tiers_of(scenario)
    }
    return replace(layout, users=stored_if_unknown(layout.users, "mobility"), tiers=tiers)
