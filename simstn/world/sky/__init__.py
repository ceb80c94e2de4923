"""The satellites: where they are, which of them are in view, and how they are linked.

- `orbits`: a constellation, and the positions of its satellites at any time.
- `visibility`: which satellites are high enough to serve the area, and for how long.
- `crosslinks`: which pairs of satellites have an inter-satellite link, and its delay.
"""
