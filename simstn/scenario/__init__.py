"""The settings of a run: which keys there are, and how they are read, changed and checked.

A scenario has sections, such as `[time]`, and each section has keys, such as `slots`. A *dotted
key* names both: `time.slots`. pydantic checks the type and the range of each key.

- `scenario`: the `Scenario` class, which loads, changes and saves the settings.
- `dotted_keys`: finds a setting by its dotted key.
- `named_files`: the files that a scenario names. `python_data` takes a DataFrame in a file's place.
- `sections`: every key, with its default, its range and its description.
- `fields`: what `sections` is written with: `Section`, `key` and the special types of value.
- `tiers`: the tiers of stations that a scenario has, of which the base stations are the first.
- `kinds`: the kinds of plug-in, and the key that chooses each.
- `consistency`: errors for keys that contradict each other, or make a network too large.
- `advice`: warnings for settings that are valid, but probably unintended.
- `explain`: error messages for a wrong key or value, and the words for what a key allows.
- `template`: the commented scenario file that `simstn init` writes.
"""
