"""Put into words what a scenario key allows, and what is wrong with a value.

`Scenario` uses `explain_errors` to replace pydantic's messages with ones that name the dotted key
and say how to fix it. `simstn init` and the manual's tables use `choices` to show each key's range.
"""

import datetime
import difflib
import reprlib
import textwrap
import typing
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from simstn.scenario.kinds import kind_of_key
from simstn.support.errors import suggest

_TYPE_IN_WORDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text in quotes",
    list: "a list",
    dict: "a table",
}
_MAX_VALUE_WIDTH = 100  # in characters, of a value that a message quotes
_MAX_SUGGESTIONS = 3

# How alike two names must be, on difflib's scale from 0 to 1, to be offered as a correction.
_VERY_SIMILAR = 0.75
_SIMILAR = 0.6
_SOMEWHAT_SIMILAR = 0.5


def walk_keys(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yield the dotted name and the field of every section and key, those of an outage included.

    The keys of a tier have the form "tiers.NAME.count".
    """
    for name, field in model.model_fields.items():
        yield prefix + name, field
        # The field may be a section itself, a list of them, or a dict of them by name.
        has_names = typing.get_origin(field.annotation) is dict
        inner_prefix = f"{prefix}{name}.NAME." if has_names else f"{prefix}{name}."
        for field_type in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(field_type, type) and issubclass(field_type, BaseModel):
                yield from walk_keys(field_type, inner_prefix)


# What a key allows


def choices(field: FieldInfo) -> str:
    """Describe a key's choices or its range. Return "" if any value of its type is allowed."""
    if _is_choice(field):
        quoted = [f'"{choice}"' for choice in typing.get_args(field.annotation)]
        return f"one of {', '.join(quoted)}"
    lowest = _constraint(field, "ge")
    highest = _constraint(field, "le")
    if lowest is None:
        return ""
    if highest is None:
        return f"from {_limit_text(lowest)} up"
    return f"from {_limit_text(lowest)} to {_limit_text(highest)}"


def _allowed_values(field: FieldInfo) -> str:
    """Describe a key's type and range, in words that complete "it must be ..."."""
    if _is_choice(field):
        return choices(field)
    if isinstance(field.default, BaseModel):
        return "a section of keys"
    if _constraint(field, "max_length"):  # Only the `link` of an outage has this constraint.
        return "a list of two names"
    type_in_words = _TYPE_IN_WORDS.get(_base_type(field.annotation), "a value")
    return f"{type_in_words} {choices(field)}".strip()


def _is_choice(field: FieldInfo) -> bool:
    return typing.get_origin(field.annotation) is typing.Literal


def _constraint(field: FieldInfo, name: str) -> Any:
    """Return the value that `pydantic.Field` was given for a constraint such as `ge`, or None."""
    for rule in field.metadata:
        if hasattr(rule, name):
            return getattr(rule, name)
    return None


def _limit_text(limit: float) -> str:
    return f"{limit:g}" if isinstance(limit, float) else f"{limit:,}"


def _base_type(annotation: Any) -> Any:
    """Return the main type of an annotation: `int` for `int | None`, and `list` for `list[str]`."""
    generic_type = typing.get_origin(annotation)
    if generic_type is None:
        return annotation
    if generic_type in _TYPE_IN_WORDS:
        return generic_type
    return _base_type(typing.get_args(annotation)[0])


# What is wrong with a value


def explain_errors(error: ValidationError, model: type[BaseModel]) -> str:
    """Return a message with one line for each wrong key, which says how to fix it."""
    fields = dict(walk_keys(model))
    lines = [_explain_problem(problem, fields) for problem in error.errors()]
    return "\n".join(dict.fromkeys(lines))  # This drops repeated lines and keeps the order.


def _explain_problem(problem: Mapping[str, Any], fields: dict[str, FieldInfo]) -> str:
    """Return the line for one entry of `ValidationError.errors()`."""
    # The location holds the names of sections and keys, and the indices of elements of lists.
    location = problem["loc"]
    dotted_key = ".".join(part for part in location if isinstance(part, str))
    value = problem["input"]

    if location[0] == "tiers" and len(location) > 1:
        if len(location) == 2:
            return (
                f"{dotted_key} = {_value_text(value)}: a tier must be a section of keys. Write "
                "them under [tiers.NAME], with a name of your choice."
            )
        section = f"tiers.{location[1]}"
        fields = {key.replace("tiers.NAME", section): field for key, field in fields.items()}
    if problem["type"] == "extra_forbidden":
        return f"unknown key {dotted_key!r}. {_suggest_key(dotted_key, value, list(fields))}"
    if problem["type"] == "missing":
        return f"{dotted_key} is missing; add it."

    setting = f"{dotted_key} = {_value_text(value)}"
    if problem["type"] == "value_error":  # One of simstn's own validators raised it.
        return f"{setting}: it {problem['ctx']['error']}."
    if dotted_key in fields and not isinstance(location[-1], int):
        message = f"{setting}: it must be {_allowed_values(fields[dotted_key])}."
        return f"{message} {_advice_for_object(dotted_key, value)}".rstrip()
    return f"{setting}: {problem['msg'].lower()}."


def _value_text(value: object) -> str:
    """Return a value as a short piece of one line."""
    if isinstance(value, datetime.date | datetime.time):
        return str(value)
    if "\n" in repr(value):  # such as a DataFrame
        return f"a {type(value).__name__}"
    return textwrap.shorten(reprlib.repr(value), _MAX_VALUE_WIDTH, placeholder=" ...")


def _advice_for_object(dotted_key: str, value: object) -> str:
    """Return advice for a user who gave an object where a name or a path belongs, or else ""."""
    if isinstance(value, int | float):
        return ""
    if dotted_key.endswith(".channel") and isinstance(value, list):
        return "A tier has one channel. For a station with its own, make a tier of one station."
    if dotted_key == "radio.terrestrial_file":
        return "Give the path of one file, or a NumPy array."
    if dotted_key == "constellation.file":
        return "Give the path of one file."
    if dotted_key.endswith((".file", ".track_file")):
        return "Give the path of one file, a pandas DataFrame or a NumPy array."
    if dotted_key == "control.scheme":
        return (
            "A scheme is the name of a built-in pair of policies. Give a class of your own as "
            "control.delivery or control.cache in a study, or as delivery= or cache= to simstn.run."
        )
    if dotted_key.endswith(".sites_deg"):
        return "Give a table of sites as the key file."
    is_of_tier = dotted_key.startswith(("tiers.", "base_stations."))
    if is_of_tier and dotted_key.endswith((".channel", ".mobility")):  # `run` does not take these.
        return "Put the class into a file, and name it as file.py:Class. A study also takes it."
    if kind_of_key(dotted_key):
        return "Name a class as file.py:Class, or give it to simstn.run or to a study."
    return ""


def _suggest_key(dotted_key: str, value: object, known_keys: list[str]) -> str:
    """Return a sentence that offers what the user probably meant by an unknown key."""
    if dotted_key == "control.handover":
        return "Did you mean 'control.selection', which chooses the serving satellites?"
    section, _, name = dotted_key.rpartition(".")
    same_section = {}  # the dotted key for each name in that section
    for known_key in known_keys:
        known_section, _, known_name = known_key.rpartition(".")
        if known_section == section:
            same_section[known_name] = known_key

    def most_similar(cutoff: float) -> list[str]:
        """Return the section's key whose name is most similar, or no key if none is similar."""
        names = difflib.get_close_matches(name, same_section, n=1, cutoff=cutoff)
        return [same_section[similar_name] for similar_name in names]

    if isinstance(value, dict) and most_similar(_SIMILAR):
        # The name of a section is misspelt. Offer it with the first key that the user put in it.
        (meant_section,) = most_similar(_SIMILAR)
        first_name = next(iter(value), "")
        meant_key = f"{meant_section}.{first_name}"
        suggestion = meant_key if meant_key in known_keys else meant_section
        return f"Did you mean {suggestion!r}?"

    # The first of these explanations that fits is taken.
    misspelt = most_similar(_VERY_SIMILAR)
    unit_left_off = [key for known_name, key in same_section.items() if name in known_name]
    in_other_section = [key for key in known_keys if key.endswith(f".{name}") and "NAME" not in key]
    badly_misspelt = most_similar(_SOMEWHAT_SIMILAR)
    for candidates in (misspelt, unit_left_off, in_other_section, badly_misspelt):
        if candidates:
            quoted = [repr(key) for key in candidates[:_MAX_SUGGESTIONS]]
            return f"Did you mean {' or '.join(quoted)}?"
    return suggest(name, same_section)
