"""The actors that make up the network, and the backhaul between them.

The actors:

- `constellation`: moves the satellites, and so begins each slot.
- `air`: draws the channels, and scores what the nodes transmit. `joint_plan` puts central and local
  plans together, and `unserved` finds out why a user was not served.
- `node`: a satellite or a station. `cache` holds its contents.
- `origin`: the origin server, which sends streams and fills.

The backhaul:

- `backhaul`: carries each packet, and records what became of it.
- `topology`: the routes between the origin and the nodes.
- `neighbours`: the routes between nodes that may fetch from each other.
- `host_routes`: the routes between the nodes and a delivery controller that runs on one of them.
- `routes`: all of those, as they are, as they are expected, and as a node has heard of them.
- `queues`: the first-in first-out queues of the links.
- `shared_link`: the rate of a node's link, which streams and fills share.

`elevation_warning` and `lateness_warning` watch the run for signs of a badly chosen scenario.
"""
