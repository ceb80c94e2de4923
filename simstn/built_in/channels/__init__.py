"""The built-in channel models. `simstn.Channel` describes what each must do.

- `paper`: the paper's satellite channel and terrestrial channel, which are the defaults.
- `shadowed_rician`: the satellite channel `shadowed-rician`.
- `tr38811`: the channel `3gpp` of satellites and high-altitude platforms, with its tables.
- `tr38901`: the terrestrial channels `uma`, `umi` and `rma`.
- `aerial`: the channels `air-to-ground` and `free-space`, for stations that fly.
"""
