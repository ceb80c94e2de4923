"""Every scenario key, with its default, its range and its description.

Each section of a scenario file is one class, and each key is one field of that class. The
descriptions are written for users: the manual's reference, the comments of `simstn init` and
`help()` are all made from them. A section's docstring is shown in the same places, so it is one
line for users too.

- `run`: `[time]`, `[control]` and `[trace]`.
- `sites`: `[area]`, `[users]` and `[gateways]`, and the keys that name a file of sites.
- `nodes`: `[constellation]`, `[satellite]`, `[base_stations]` and `[tiers.NAME]`.
- `radio`: `[radio]`.
- `demand`: `[content]` and `[requests]`.
- `backhaul`: `[backhaul]` and `[faults]`.

A new key needs a case in `tests/scenario/test_effects.py`. After any change here, run
`python docs/tables.py` to update the manual.
"""

from simstn.scenario.fields import Section, key
from simstn.scenario.sections.backhaul import BackhaulSection, FaultsSection
from simstn.scenario.sections.demand import ContentSection, RequestsSection
from simstn.scenario.sections.nodes import (
    BaseStationsSection,
    ConstellationSection,
    SatelliteSection,
    TierSection,
)
from simstn.scenario.sections.radio import RadioSection
from simstn.scenario.sections.run import ControlSection, TimeSection, TraceSection
from simstn.scenario.sections.sites import (
    AreaSection,
    GatewaysSection,
    SiteFileSection,
    UsersSection,
)

__all__ = [
    "AreaSection",
    "BackhaulSection",
    "BaseStationsSection",
    "ConstellationSection",
    "ContentSection",
    "ControlSection",
    "FaultsSection",
    "GatewaysSection",
    "RadioSection",
    "RequestsSection",
    "SatelliteSection",
    "Settings",
    "SiteFileSection",
    "TierSection",
    "TimeSection",
    "TraceSection",
    "UsersSection",
]


class Settings(Section):
    """The seed and all sections, in the order of a scenario file. `Scenario` adds the methods."""

    seed: int = key(
        0,
        "The seed of all random numbers. Runs with the same seed have the same users, channels "
        "and requests, whichever policies they use.",
        limits=(0, 2**63 - 1),
    )
    time: TimeSection = TimeSection()
    area: AreaSection = AreaSection()
    constellation: ConstellationSection = ConstellationSection()
    satellite: SatelliteSection = SatelliteSection()
    base_stations: BaseStationsSection = BaseStationsSection()
    tiers: dict[str, TierSection] = {}  # noqa: RUF012  (pydantic copies the default)
    users: UsersSection = UsersSection()
    gateways: GatewaysSection = GatewaysSection()
    radio: RadioSection = RadioSection()
    content: ContentSection = ContentSection()
    requests: RequestsSection = RequestsSection()
    backhaul: BackhaulSection = BackhaulSection()
    faults: FaultsSection = FaultsSection()
    control: ControlSection = ControlSection()
    trace: TraceSection = TraceSection()
