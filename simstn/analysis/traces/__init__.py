"""The figures and tables of one run. `Trace` and the studies call these modules.

- `summary.py` lists the figures of `Trace.summary`, and says how to add one.
- `summary_text.py` puts the summary into words, for the terminal and the HTML report.
- `slot_totals.py` computes one number per slot, such as the cost with fills, and their means.
- `readiness.py` finds when the APs had their plans and streams, for `ready_s`.
- `playback.py` counts the videos that stalled or were given up in each slot.
- `streams.py` reads the streams of any slot in one form, for all of `simstn.analysis`.
- `spectrum.py` gives the run's bands and its link model, without running a plug-in.
- `replay.py` rebuilds what the trace does not store as such: the caches and a slot's problem.
- `tables.py` turns a trace into pandas and xarray objects, and a table into CSV.
- `stream_tables.py` makes the pandas tables of the streams.
"""
