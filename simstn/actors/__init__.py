"""The SimPy processes, the messages that they exchange, and the backhaul that carries them."""
