"""The SimPy processes of a run, and the messages that they exchange.

An actor is an object with one or more SimPy processes. Most actors have a `run` process that waits
for a message, decides what to do, and sends messages of its own. An actor learns about the others
only from messages, so a controller knows only what has reached it. Besides that, any actor may know
the orbits, the sites and the routes that follow from those, but not the outages.

The parts of this package are:

- `timeline`: the clock, the order of the events of one instant, and the mailboxes.
- `packets`: the messages that cross the backhaul. They take time, and can be lost.
- `messages`: the messages that arrive at once.
- `addresses`: the names of the mailboxes.
- `demand`: the users, who make requests.
- `controllers`: the actors that call the policies.
- `network`: the constellation, the air interface, the nodes, the origin server and the backhaul.
- `assembly`: creates and starts all of these, for `simstn.simulation`.

One slot goes as follows:

1. The constellation moves the satellites that the selection controller has chosen, and the users
   put forward their requests.
2. The air interface draws the channels, and tells each node what it measures.
3. Each node sends a report to the delivery controller.
4. The delivery controller calls its policy, and sends each node its part of the plan.
   A node that gets no plan in time makes its own, if `control.local` is set.
5. Each node fetches the streams that it has not cached, from the origin server or a neighbour.
6. At a fixed time in the slot, each node transmits what it has.
7. The air interface scores what was really sent, records the slot, and tells the users.

Once in each period, the cache controller also calls its policy and sends each node its placement.
The node asks the origin server for the contents that it lacks, and these arrive as fills.
"""
