"""Readers of the files that a scenario is made of. Bad input raises `InputError`."""

from simstn.scenario.readers.orbits import Orbits, load_orbits
from simstn.scenario.readers.request_log import RequestLog, read_request_log
from simstn.scenario.readers.sites import Sites, read_sites
from simstn.scenario.readers.text import read_text
from simstn.scenario.readers.toml_file import read_toml

__all__ = [
    "Orbits",
    "RequestLog",
    "Sites",
    "load_orbits",
    "read_request_log",
    "read_sites",
    "read_text",
    "read_toml",
]
