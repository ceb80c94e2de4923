"""Choose the clusters and the weights of one slot: the paper's Algorithm 2, and its baselines.

The main function is `solve_slot`, in `solve.py`. For the paper's problem, it takes four steps, of
which the last three are in `back_ends.py`:

1. It checks its arguments.
2. It reduces the `SlotProblem` to a smaller `ReducedProblem` that has the same optimum.
3. It gives that to one of three back ends, which admits users and finds their clusters and weights.
4. It expands the weights to the real antennas, and scores them on the full problem.

These modules serve all the back ends:

- `reduction.py` builds the `ReducedProblem`.
- `span.py` finds the few dimensions of each AP's antennas that reach a user, for that reduction.
- `power.py` does power control. It scales given directions to weights that keep every limit.

These are the back ends. To learn the method, read `relaxed.py` first.

- `relaxed.py` solves the paper's programs in cvxpy, with their binary variables relaxed.
- `gurobi.py` solves the paper's mixed-integer programs with Gurobi.
- `native/` is simstn's own compiled solver, and the default.

These modules help the native solver:

- `tuning.py` holds the constants that trade its time against the quality of its answer.
- `annealing.py` searches for good phases for one large group.
- `semidefinite.py` and `joint.py` solve groups that interfere strongly, all together.
- `tiles.py` cuts a large network into tiles, which are searched one at a time.

These modules switch APs off to save their circuit power, for every method but Gurobi:

- `switching.py` searches the sets of APs that are on.
- `power_model.py` estimates the power of each set, so that the search knows which to try first.

These go beyond the paper's air interface:

- `one_band.py` poses a slot with bands as the paper's problem, in one of those bands.
- `assignment/` gives each user a band and a set of APs in sync, if the slot has several of either.
- `superposition/` improves on multicast by NOMA or rate splitting.

Two modules use the reduced problem without `solve_slot`:

- `linear.py` gives the textbook baselines, maximum-ratio transmission and zero forcing.
- `bound.py` proves a lower bound on a slot's power.

docs/explanation/solver.md compares the back ends, and native-solver.md derives the native one.
"""
