"""Measurements of simstn's speed and quality, which give the tables of docs/explanation/.

Run each as `python -m benchmarks.NAME` from the repository's root. They need a Unix system.

Speed and robustness:

- `speed` times the default scenario, and `regression` compares it with an earlier commit.
- `city` times a slot as the network grows.
- `load` times a slot as the same network gets more users than it can serve.
- `limits` measures large jobs, and checks that jobs that are too large are refused.
- `sweeps` compares one worker with two.
- `kills` checks the traces that killed runs leave behind.

The quality of the slot solver:

- `solver` compares the back ends, on the problems in `slots/` among others.
- `hard` uses the literature's problems (`textbook`) and its usual method (`randomisation`).
- `tiling` measures what is lost by solving a city in tiles.
- `rho` checks that the answers for different rhos lie on one trade-off curve.
- `energy` compares the choice of the APs that are on with enumeration.
- `assignment` does so for the choice of sides and bands, and times it.
- `superposition` checks and times NOMA and rate splitting.
- `heuristics` switches each of the native solver's heuristics off in turn.

The quality of the schemes:

- `schemes` compares them on the default network, also with a clairvoyant scheme (`ceiling`).
- `models` compares them on other networks.
- `content` compares cache policies under regional popularity, and times a large library.

The package `validation` checks the models against independent sources. `harness` and `comparison`
hold what several benchmarks share.
"""
