"""The compiled kernels: the slot solver and the whale search. docs/solver.md explains them."""
