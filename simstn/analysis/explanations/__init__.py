"""Why a slot came out as it did: what `Trace.explain` and `simstn explain` give.

- `explanation.py` has the public `Explanation`, and puts one together from the modules below.
- `breakdown.py` splits the slot's power, backhaul and cost among its streams and APs.
- `decoding.py` puts a stream's contents and a user's decoding into words.
- `disruptions.py` finds what was down in the slot, and which messages were late or lost.
- `obstacles.py` solves the slot again, to find which limit kept a user out of the plan.
"""
