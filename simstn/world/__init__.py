"""Physics: orbits, geometry, antennas, channels, demand and scoring. No SimPy here."""
