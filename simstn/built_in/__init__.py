"""The policies, channels, antennas, eviction rules and mobility models that come with simstn.

They are ordinary plug-ins. `simstn.plugins.built_in_names` maps each short name, such as `zf`, to
a class here, and that class is then loaded in the same way as a user's.

Every file here must work when a user copies it out of the package. So a file imports only what
`simstn` and `simstn.toolkit` export, and never another file of this folder. Code that two files
need belongs in the toolkit. `tests/policies/test_copies.py` checks this.

`simstn policies` shows the first line of each class's docstring, and the manual shows all of it.

- `delivery`: the delivery policies.
- `cache`: the cache policies.
- `channels`: the satellite and terrestrial channel models.
- `antennas`: the patterns of a satellite's beam.
- `eviction`: the eviction rules.
- `selection`: the policies that choose the serving satellites.
- `mobility`: the random waypoint model.
"""
