"""Solve a slot with several bands, or with APs that are not in sync.

Each user then needs a *resource*: a band, and a set of APs that are in sync. The users of a group
who have the same resource share a stream. Once the resources are fixed, the native solver can solve
the slot. This package is a local search around it, which the manual's page on assignment explains.

- `solve.py` is the way in, and `search.py` is the search. Begin reading there.
- `resources.py` lists the resources, and `starts.py` reads the caller's warm start.
- `fixed.py` poses the problem for fixed resources, and `trial.py` solves it. `antenna_copies.py`
  gives that problem another form.
- `price_model.py` proposes what to try. Its kernels are in `moves.py`, `design.py` and `totals.py`,
  and their arrays in `arrays.py`.

Two modules serve other tools on such slots. `cluster_costs.py` prices clusters for the caches, and
`colouring.py` chooses the bands of the linear baselines.
"""

from simstn.optim.slot.assignment.price_model import PriceModel
from simstn.optim.slot.assignment.resources import list_resources
from simstn.optim.slot.assignment.solve import assign_and_solve, find_plan

__all__ = ["PriceModel", "assign_and_solve", "find_plan", "list_resources"]
