"""NOMA and rate splitting: a local search over who decodes what, from the multicast solution.

The manual's page on superposition explains the method, with the same words. Start reading at
`schedule.superpose`. From the inside out, the modules are:

- `network`: what stays the same during the search, such as the channels and the limits.
- `plan`: one candidate, which is its streams, their clusters, and who decodes them.
- `conversion`: from a `StreamSet` to a plan, and back.
- `steps`: the beamformers of a plan. The native solver sees each decoding step as a user.
- `estimates`: what it would save if a user decoded one stream more, or one fewer.
- `search`: the best plan so far, and the budget of trials.
- `decoding` and `order`: the moves that change who decodes what, and in which order.
- `clusters`: the moves that change which APs send.
- `admission` and `exchanges`: the moves that serve one more user, or other users.
- `split` and `common_streams`: the moves of rate splitting.
- `schedule`: the order in which the moves are tried.
"""

from simstn.optim.slot.superposition.schedule import superpose

__all__ = ["superpose"]
