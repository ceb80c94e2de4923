"""The native slot solver: a local search over clusters, around a fixed point for the beamformers.

The manual's page on the native solver derives the method, with the same symbols and words. Start
reading at `schedule.search`, which is plain Python. Most other functions are kernels,
which numba compiles (see `simstn.optim.jit`). Their tuning constants are in `slot/tuning.py`.

From the inside out, the modules are:

- `arrays`: the records of arrays in which the kernels work.
- `multicast`: the least power for one group, in whitened coordinates.
- `group`: one group's best beamformer at the present prices.
- `power_control` and `power_limits`: the powers and the dual variables of all groups together.
- `beamformers`: the iteration of those steps, for given clusters.
- `covariance`, `reaction`, `members` and `estimates`: what a change to a cluster would do.
- `choice` and `descent`: the most promising change, and the local search that tries it.
- `admission`: clusters that are feasible, and the users to drop if there are none.
- `perturbations` and `search`: one pass of the iterated local search.
- `solver`: the arrays of one problem, and the kernels as methods.
- `overload`: whom to serve if not everyone can be served.
- `phases` and `tile_search`: better phases for large groups, and the search of a large network.
- `schedule`: the stages that make up a given effort.
"""
