"""The simulated world: where things are, their channels, the demand, and what a plan achieves.

This package holds the models, and knows nothing of SimPy or of policies. `world.build_world` turns
a scenario into a `World`. The actors then ask that object for each slot's satellites, channels and
requests. The audit builds the same parts again, to check a trace.

What a run is made of:

- `world`: builds all the parts, and holds them together.
- `layout`: where users, stations and gateways are, at any time. `places` places and moves them.
- `nodes`: the table of nodes, with a row for each. `room` is the capacity of a cache.
- `network`: that table and the library, as the arrays of a slot's problem.
- `sky`: the orbits, the satellites in view, and the links between satellites.
- `radio`: the channels and the beam's pattern.
- `demand`: the library, its popularity, and the arrivals of requests.
- `faults`: the outages of nodes and links.

One slot:

- `slot`: the beamforming problem of a slot. `slot_checks` checks it, and `slot_file` stores it.
- `scoring`: the SINR, the cost and the broken limits that follow from a set of weights.

Used everywhere:

- `geometry`: places on the Earth, distances and angles.
- `decibels`: ratios and watts from dB and dBm.
- `names`: the names of the origin, the nodes, the gateways and their links.
- `randomness`: a separate random stream for each source of chance.
"""
