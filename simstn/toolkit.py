"""The parts that the built-in plug-ins are made of, for use in your own.

A built-in policy, channel or antenna uses only what `simstn` and this module export. So you can
copy any file from the folder `simstn/built_in`, change it, and name it as `my_file.py:Class`.
Import this module with `from simstn import toolkit`.

- For checking options: `check_number`, `check_choice` and `check_whale_options`.
- For delivery policies: `linear_beamformers` and `is_clearly_better`.
- For cache policies that solve past slots again: `place_from_history`.
- For cache policies that forecast: `PopularityForecast` and `RegionalForecast` predict the demand,
  `CacheValues` learns what caching saves, and `assign_contents` finds the placement with the
  highest `PlacementValue`.
- For channels: `LargeScaleState`.
- For link models: `LinkTable`.
- For type annotations: `Bools`, `Ints`, `Floats` and `Complexes` are NumPy arrays of bool, int64,
  float64 and complex128.
"""

from simstn.optim.placement.assignment import PlacementValue, assign_contents
from simstn.optim.placement.cache_values import CacheValues
from simstn.optim.placement.forecast import PopularityForecast
from simstn.optim.placement.history import place_from_history
from simstn.optim.placement.regional_forecast import RegionalForecast
from simstn.optim.slot.linear import linear_beamformers
from simstn.plugins.options import check_choice, check_number
from simstn.policies.convergence import is_clearly_better
from simstn.policies.steering import check_whale_options
from simstn.support.arrays import Bools, Complexes, Floats, Ints
from simstn.world.link_table import LinkTable
from simstn.world.radio.large_scale import LargeScaleState

__all__ = [
    "Bools",
    "CacheValues",
    "Complexes",
    "Floats",
    "Ints",
    "LargeScaleState",
    "LinkTable",
    "PlacementValue",
    "PopularityForecast",
    "RegionalForecast",
    "assign_contents",
    "check_choice",
    "check_number",
    "check_whale_options",
    "is_clearly_better",
    "linear_beamformers",
    "place_from_history",
]
