"""A discrete-event simulator of cache-aided satellite-terrestrial networks."""
