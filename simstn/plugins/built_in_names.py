"""The short names of the built-in plug-ins and schemes, such as "lru" and "paper".

Each name stands for a `module:Class` in `simstn.built_in`, which `loader` imports as it would a
user's module. The classes are named in text because they use the rest of simstn, which in turn
imports this package. To add a built-in plug-in, write its class there and add one line here.
"""

BUILT_IN: dict[str, dict[str, str]] = {
    "delivery": {
        "paper": "simstn.built_in.delivery.paper:PaperDelivery",
        "fbd": "simstn.built_in.delivery.paper:FixedBeamDelivery",
        "ucd": "simstn.built_in.delivery.paper:UnicastDelivery",
        "priced": "simstn.built_in.delivery.priced:PricedDelivery",
        "noma": "simstn.built_in.delivery.paper:NomaDelivery",
        "rate-splitting": "simstn.built_in.delivery.paper:RateSplittingDelivery",
        "zf": "simstn.built_in.delivery.linear:ZeroForcingDelivery",
        "mrt": "simstn.built_in.delivery.linear:MaximumRatioDelivery",
        "none": "simstn.built_in.delivery.none:NoDelivery",
    },
    "cache": {
        "paper": "simstn.built_in.cache.paper:PaperCache",
        "fbd": "simstn.built_in.cache.paper:FixedBeamCache",
        "pac": "simstn.built_in.cache.baselines:PopularCache",
        "ucd": "simstn.built_in.cache.baselines:WeightedRandomCache",
        "priced": "simstn.built_in.cache.priced:PricedCache",
        "none": "simstn.built_in.cache.baselines:NoCache",
        "random": "simstn.built_in.cache.baselines:RandomCache",
        "lru": "simstn.built_in.cache.baselines:LruCache",
        "lfu": "simstn.built_in.cache.baselines:LfuCache",
    },
    "satellite_channel": {
        "paper": "simstn.built_in.channels.paper:FreeSpace",
        "3gpp": "simstn.built_in.channels.tr38811:NonTerrestrial",
        "shadowed-rician": "simstn.built_in.channels.shadowed_rician:ShadowedRician",
    },
    "terrestrial_channel": {
        "paper": "simstn.built_in.channels.paper:LogDistance",
        "uma": "simstn.built_in.channels.tr38901:UrbanMacro",
        "umi": "simstn.built_in.channels.tr38901:UrbanMicro",
        "rma": "simstn.built_in.channels.tr38901:RuralMacro",
        "air-to-ground": "simstn.built_in.channels.aerial:AirToGround",
        "free-space": "simstn.built_in.channels.aerial:LineOfSight",
        "3gpp": "simstn.built_in.channels.tr38811:NonTerrestrial",
    },
    "antenna": {
        "paper": "simstn.built_in.antennas:TaperedBeam",
        "aperture": "simstn.built_in.antennas:Aperture",
    },
    "link": {
        "shannon": "simstn.built_in.link_tables:Shannon",
        "dvb-s2x": "simstn.built_in.link_tables:DvbS2x",
        "nr": "simstn.built_in.link_tables:NewRadio",
    },
    "eviction": {
        "lru": "simstn.built_in.eviction:Lru",
        "fifo": "simstn.built_in.eviction:Fifo",
        "lfu": "simstn.built_in.eviction:Lfu",
        "sieve": "simstn.built_in.eviction:Sieve",
    },
    "selection": {
        "highest": "simstn.built_in.selection:Highest",
        "longest": "simstn.built_in.selection:Longest",
        "sticky": "simstn.built_in.selection:Sticky",
    },
    "mobility": {
        "random-waypoint": "simstn.built_in.mobility:RandomWaypoint",
    },
    "arrivals": {},  # "per-slot", "poisson" and "trace" are parts of the world, and no plug-ins.
}
"""The `module:Class` for each name, in each group of `simstn.scenario.kinds`."""

SCHEMES: dict[str, dict[str, str]] = {
    "paper": {"delivery": "paper", "cache": "paper"},
    "pac": {"delivery": "paper", "cache": "pac"},
    "fbd": {"delivery": "fbd", "cache": "fbd"},
    "ucd": {"delivery": "ucd", "cache": "ucd"},
    "priced": {"delivery": "priced", "cache": "priced"},
}
"""The names of the delivery policy and the cache policy of each scheme."""
