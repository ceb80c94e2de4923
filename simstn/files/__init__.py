"""Readers of the files that users bring: scenarios, orbits, sites, tracks, logs and channels.

These files come from spreadsheets, web pages, GIS programs and servers, so all readers follow
the same three rules:

- The format is recognised from the bytes in the file, and never from the file's name.
- A file that cannot be read, or that could mean two things, raises `InputError`. The message
  names the line or the scenario key, and says how to fix it.
- Whatever is left out is counted in a `SimstnWarning`.

The readers return plain arrays and records. `simstn.world` fits those to the scenario.

There is one reader for each kind of input::

    toml_file      scenario and study files
    orbits/        satellites, as TLE or OMM
    sites/         positions of base stations, users and gateways
    tracks/        timed positions of users who move
    logs/          request logs
    channel_file   channels from another tool, such as a ray tracer

They are built on these parts::

    tables/        finds named columns in a table of any format
    opening/       undoes compression, and decodes text
    in_memory/     lets a DataFrame or an array stand in for a file
    array_file     opens the arrays in NumPy and MATLAB files
    cells          reads single values, such as numbers with a decimal comma
    limits         refuses files that are too large
    messages       gives the errors and warnings a common wording
    read_cache     lets many runs share one reading of a file
"""

from simstn.files.logs.request_log import RequestLog, read_request_log
from simstn.files.opening.text import read_text
from simstn.files.orbits.catalogue import Orbits, read_orbits
from simstn.files.sites.site_file import Sites, read_sites
from simstn.files.toml_file import read_toml
from simstn.files.tracks.track_file import Track, Tracks, read_tracks

__all__ = [
    "Orbits",
    "RequestLog",
    "Sites",
    "Track",
    "Tracks",
    "read_orbits",
    "read_request_log",
    "read_sites",
    "read_text",
    "read_toml",
    "read_tracks",
]
