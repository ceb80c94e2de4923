"""Plain words for a study's metrics, keys and values, such as "Power (W)" for `power_w`.

The figures take their axis labels and legends from here, and the LaTeX table its headings. A name
that is in no list below is spelt out from its parts, and its ending becomes the unit.
"""

import json
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from simstn.scenario.kinds import kind_of_key
from simstn.support.errors import InputError, SimstnWarning, suggest

# A study's tables hold a policy's options as JSON text. This is the text for no options.
NO_OPTIONS = "{}"

_METRIC_WORDS = {
    "cost": "Cost",
    "power_w": "Power (W)",
    "consumed_w": "Consumed power (W)",
    "backhaul_mbps": "Backhaul (Mbit/s)",
    "served_share": "Share served",
    "cost_with_fills": "Cost with fills",
    "fill_mbps": "Cache fills (Mbit/s)",
    "served_from_cache_share": "Share served from caches",
    "cache_hit_share": "Share of pairs from a cache",
    "latency_s": "Latency (s)",
    "latency_p95_s": "Latency, 95th percentile (s)",
    "origin_mbps": "Streams from the origin (Mbit/s)",
    "peer_mbps": "Streams from neighbours (Mbit/s)",
    "peer_fill_mbps": "Fills from neighbours (Mbit/s)",
    "stall_share": "Share of viewing time stalled",
    "startup_s": "Start-up delay (s)",
    "abandoned_share": "Share of videos abandoned",
    "ready_s": "Time until ready to send (s)",
    "delivered_mbps": "Rate delivered (Mbit/s)",
    "sum_rate_mbps": "Sum Shannon capacity (Mbit/s)",
    "min_rate_mbps": "Least Shannon capacity (Mbit/s)",
    "mbit_per_joule": "Energy efficiency (Mbit/J)",
    "delivery_wall_s": "Time to plan a slot (s)",
    "cache_wall_s": "Time to place caches (s)",
}
_KEY_WORDS = {
    "control.rho": "Weight of backhaul (W per Mbit/s)",
    "control.effort": "Search effort",
    "content.items": "Items in the library",
    "users.town": "Town users",
    "users.remote": "Remote users",
    "users.count": "Users",
    "satellite.count": "Serving satellites",
    "base_stations.count": "Base stations",
    "backhaul.peer_price": "Neighbours' price",
}
# The words that go before a key of these sections: `users.speed_m_per_s` is "User speed (m/s)".
_SECTION_PREFIXES = {
    "satellite": "satellite ",
    "base_stations": "base station ",
    "users": "user ",
    "gateways": "gateway ",
}
# The unit for each ending of a name. The first match is used, so "m_per_s" must come before "s".
_UNITS = {
    "dbm_per_hz": "dBm/Hz",
    "m_per_s": "m/s",
    "per_s": "1/s",
    "mbps": "Mbit/s",
    "mbit": "Mbit",
    "ghz": "GHz",
    "mhz": "MHz",
    "dbm": "dBm",
    "dbi": "dBi",
    "db": "dB",
    "deg": "degrees",
    "km": "km",
    "w": "W",
    "m": "m",
    "s": "s",
}


class UserLabel(str):
    """A label that the user wrote for a figure, in which `$...$` is mathematics.

    Any other text, such as a file's name, is escaped before it is drawn. The type tells the two
    apart.
    """


class Words:
    """The words for one figure or table of a study.

    Args:
        labels: The user's own words for any key, metric or value. They replace the usual ones.
        values: All the values that the varied keys take. A value is shortened only if it can
            then still be told from the others.
    """

    def __init__(self, labels: Mapping[Any, str] | None, values: Iterable[Any]) -> None:
        if not isinstance(labels, Mapping | None):
            raise InputError(
                'labels maps names to words, as in {"cost": "Cost (W)", "pac": "PAC"}.'
            )
        self._labels = {name: UserLabel(words) for name, words in (labels or {}).items()}
        # A policy that was given as a class is in the tables under the name of that class.
        classes = [name for name in self._labels if isinstance(name, type)]
        self._labels |= {cls.__name__: self._labels[cls] for cls in classes}
        self._text_values = {value for value in values if isinstance(value, str)}

    def warn_of_unknown_labels(self, keys_and_metrics: list[str], stacklevel: int = 4) -> None:
        """Warn of each label for a name that the study does not have, which is likely a typo."""
        short_values = {_shortened(value) for value in self._text_values}
        known = sorted({*keys_and_metrics, *self._text_values, *short_values})
        for name in self._labels:
            if isinstance(name, str) and name not in known:
                message = f"labels has {name!r}, which the study does not. {suggest(name, known)}"
                warnings.warn(message, SimstnWarning, stacklevel=stacklevel)

    def metric(self, name: str) -> str:
        """Return the words and the unit for a metric."""
        return self._labels.get(name) or metric_words(name)

    def key(self, name: str) -> str:
        """Return the words and the unit for a scenario key."""
        return self._labels.get(name) or _key_words(name)

    def label_of(self, value: Any) -> str | None:
        """Return the user's label for a value of a key, given for its full or its short name."""
        short = _shortened(value) if isinstance(value, str) else value
        return self._labels.get(value) or self._labels.get(short) or None

    def value(self, value: Any) -> str:
        """Return the words for a value of a key: "mine.py:Greedy" becomes "Greedy"."""
        label = self.label_of(value)
        if label is not None:
            return label
        if not isinstance(value, str):
            return value_text(value).replace("inf", "\N{INFINITY}")
        short = _shortened(value)
        same_when_short = [other for other in self._text_values if _shortened(other) == short]
        return value if len(same_when_short) > 1 else short

    def key_with_value(self, key: str, value: Any) -> str:
        """Return a key with its value and unit, such as "User speed 14 m/s"."""
        name, _, unit = self.key(key).partition(" (")
        unit = unit.removesuffix(")")
        # A legend has no room for the long unit of `control.rho`, and text has no unit.
        if "per Mbit" in unit or isinstance(value, str):
            unit = ""
        return join_labels([self._labels.get(key) or name, self.value(value), unit], " ")


def value_text(value: object) -> str:
    """Return a key's value as text, with a float in its short form: 1.0 becomes "1"."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def metric_words(name: str) -> str:
    """Return the words for a column's name. Text that is not such a name stays as it is."""
    if isinstance(name, UserLabel) or not re.fullmatch(r"[a-z]\w*", name):
        return name
    return _METRIC_WORDS.get(name) or _spelt_out(name.removeprefix("log_"))


def join_labels(parts: list[str], separator: str) -> str:
    """Join the parts that are not empty.

    If any part is a `UserLabel`, so is the result, and it will not be escaped when it is drawn.
    The dollar signs of the other parts are therefore escaped here.
    """
    if not any(isinstance(part, UserLabel) for part in parts):
        return separator.join(part for part in parts if part)
    escaped = [part if isinstance(part, UserLabel) else part.replace("$", r"\$") for part in parts]
    return UserLabel(separator.join(part for part in escaped if part))


def _key_words(key: str) -> str:
    """Return the usual words for a scenario key, or for a whole section such as "users"."""
    kind = kind_of_key(key)
    if kind:
        return kind.noun.capitalize()
    if key in _KEY_WORDS:
        return _KEY_WORDS[key]
    if "." not in key:
        return _spelt_out(key)
    section, *inner, name = key.split(".")
    if section == "tiers" and inner:
        return _spelt_out(f"{inner[0]} {name}")
    return _spelt_out(_SECTION_PREFIXES.get(section, "") + name)


def _shortened(value: str) -> str:
    """Return options as "memory 5", a plug-in as its class, and a path as its file's name."""
    if value.startswith("{") and value.endswith("}"):
        try:
            options = json.loads(value)
        except ValueError:
            return value
        return ", ".join(f"{name.replace('_', ' ')} {option}" for name, option in options.items())
    up_to_class = r"^.*:(?=\w+$)"
    up_to_file = r"^.*[/\\]"
    return re.sub(f"{up_to_class}|{up_to_file}", "", value)


def _spelt_out(name: str) -> str:
    """Turn a name such as "peak_power_w" into "Peak power (W)"."""
    unit_text = ""
    for ending, unit in _UNITS.items():
        if name.endswith(f"_{ending}"):
            name = name.removesuffix(f"_{ending}")
            unit_text = f" ({unit})"
            break
    words = name.replace("_", " ")
    return words[:1].upper() + words[1:] + unit_text
