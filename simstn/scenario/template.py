"""The commented scenario file that `simstn init` writes.

The file is made from the declarations in `sections`, so it always has every key. Loading it
unchanged gives the default scenario.
"""

import json
import textwrap

import tomli_w
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from simstn.scenario.explain import choices
from simstn.scenario.scenario import Scenario

_HEADER = """\
# A simstn scenario. Run it with: simstn run FILE
#
# Every value here is the default, so you need to keep only the lines that you change. A key that
# is commented out shows an example or an empty default. Paths are relative to this file."""

_TIERS = """

# Each further tier of stations has a section of its own, with the keys of [base_stations]. In any
# tier, a number that belongs to a station may be a list with one for each, or a column of `file`.
#
# [tiers.small]
# count = 6
# radius_km = 1.2
# power_dbm = 30.0"""

_COMMENT_WIDTH = 96


def template() -> str:
    """Return the text of a scenario file that has every key, with its default and its meaning."""
    lines = [_HEADER]
    for name, field in Scenario.model_fields.items():
        if isinstance(field.default, BaseModel):
            lines += _section_lines(name, field.default)
        elif name == "tiers":
            lines.append(_TIERS)
        else:
            lines += _key_lines(name, field)
    return "\n".join(lines) + "\n"


def default_text(field: FieldInfo) -> str:
    """Return a key's default as TOML, or "" if the default is None."""
    if field.default is None:
        return ""
    if field.default == {}:
        return "{}"  # tomli_w would write the heading of a table.
    return tomli_w.dumps({"key": field.default}).removeprefix("key = ").strip()


def section_summary(section: BaseModel) -> str:
    """Return the line that says what a section is for. The rest of its docstring lists its keys."""
    return (section.__doc__ or "").partition("\n")[0]


def _section_lines(name: str, section: BaseModel) -> list[str]:
    lines = ["", "", f"[{name}]", *_comment(section_summary(section))]
    for key_name, field in type(section).model_fields.items():
        lines += _key_lines(key_name, field)
    return lines


def _key_lines(name: str, field: FieldInfo) -> list[str]:
    """Return a key's description as a comment, and then the line that sets the key."""
    description = str(field.description)
    if choices(field):
        description += f" Allowed: {choices(field)}."

    # For numbers, text and lists of them, JSON is also TOML, and it stays on one line.
    value = json.dumps(field.examples[0]) if field.examples else default_text(field)
    setting = f"{name} = {value}"
    if _is_commented_out(name, field):
        setting = f"# {setting}"
    return ["", *_comment(description), setting]


def _is_commented_out(name: str, field: FieldInfo) -> bool:
    """Return whether writing out a key's default would be impossible, or get in the user's way."""
    if field.default is None:
        return True
    # After `key = {}` or `key = []`, TOML forbids a heading such as [control.cache_options].
    if field.default in ({}, []):
        return True
    # If `arrivals` were set, then naming a request log would not change it to "trace".
    return name == "arrivals"


def _comment(text: str) -> list[str]:
    lines = textwrap.wrap(text, _COMMENT_WIDTH, break_on_hyphens=False)
    return [f"# {line}" for line in lines]
