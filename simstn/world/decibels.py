"""Turn the decibels of a scenario into the ratios and watts that the models compute with."""


def from_db(value_db: float) -> float:
    """Return the ratio of powers that a value in dB stands for."""
    return 10 ** (value_db / 10)


def watts(power_dbm: float) -> float:
    """Convert a power from dBm to W. One watt is 30 dBm."""
    return from_db(power_dbm - 30)
