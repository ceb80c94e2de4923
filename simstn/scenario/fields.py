"""What the sections of a scenario are written with: `Section`, `key` and special types of value.

The modules of `sections` use these to declare the keys. pydantic runs in its strict mode, so it
does not turn "3" into 3. Where a key accepts several forms, its type here converts them.

A validator raises `ValueError` with the end of a sentence, such as "must be a date". The module
`explain` puts the key and its value in front.
"""

import inspect
import math
import textwrap
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.fields import FieldInfo
from pydantic_core import CoreSchema, core_schema

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)  # pydantic has no public name for it.

_FIRST_YEAR = 1957  # of the first satellite
_LAST_YEAR = 2200
_MIN_RATE_MBPS = 1e-6
_MAX_RATE_MBPS = 1e5
_HELP_WIDTH = 92


def key(
    default: Any,
    description: str,
    *,
    limits: tuple[float | None, float | None] = (None, None),
    example: object = None,
    **constraints: Any,
) -> Any:
    """Declare a key of a section.

    Args:
        default: The value if the key is left out, or `...` if the key is required. Use None if
            the key is off by default, or if its default depends on other inputs. The description
            must then say what happens.
        description: One or two sentences for users. They appear in the manual's tables, in the
            file that `simstn init` writes, and in `help()`.
        limits: The lowest and the highest value, both of which are allowed. None means no limit.
            The key accepts `inf` only if its highest value is `math.inf`.
        example: A value for `simstn init` to show. It is needed if the default is None.
        **constraints: Further arguments for `pydantic.Field`.
    """
    lowest, highest = limits
    if highest == math.inf:
        constraints["allow_inf_nan"] = True
    if example is not None:
        constraints["examples"] = [example]
    return Field(default, description=description, ge=lowest, le=highest, **constraints)


class _SectionMetaclass(ModelMetaclass):
    """The metaclass of sections. It changes what `help()` shows of them, and nothing else.

    Without it, `help()` prints hundreds of lines about pydantic and nothing about the keys.
    pydantic's members, such as `model_dump`, are hidden from `dir()` but still work.
    """

    def __init__(cls: Any, *arguments: Any, **options: Any) -> None:
        """Add a section's keys to its docstring, unless that lists them already."""
        super().__init__(*arguments, **options)
        if cls.model_fields and cls.__doc__ and "Attributes:" not in cls.__doc__:
            cls.__doc__ = f"{cls.__doc__}\n\n{_keys_for_help(cls.model_fields)}"

    def __dir__(cls) -> list[str]:
        """List only the public members that simstn defines."""
        own_classes = [base for base in cls.__mro__ if isinstance(base, _SectionMetaclass)]
        names = {name for base in own_classes for name in vars(base)}
        return sorted(name for name in names if not name.startswith(("_", "model_")))

    @property
    def __signature__(cls) -> inspect.Signature:
        """A short signature. pydantic's spells out the type and the default of every key."""
        return inspect.Signature([inspect.Parameter("settings", inspect.Parameter.VAR_KEYWORD)])

    @__signature__.setter
    def __signature__(cls, _from_pydantic: object) -> None:
        """Ignore the signature that pydantic assigns."""


def _keys_for_help(fields: dict[str, FieldInfo]) -> str:
    """Return the `Attributes:` part of a docstring, with each key's description and default."""
    lines = ["Attributes:"]
    for name, field in fields.items():
        if field.description is None:  # a section, not a key
            continue
        entry = f"{name}: {field.description}"
        if not field.is_required() and field.default is not None:
            entry += f" Default: {field.default!r}."
        lines += textwrap.wrap(
            entry, _HELP_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8
        )
    return "\n".join(lines)


class Section(BaseModel, metaclass=_SectionMetaclass):
    """The base class of a table of keys. It refuses unknown keys, and cannot be changed."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,  # A validator is built when it is first needed, not on import.
    )


def _to_utc(value: Any) -> datetime:
    """Read a date and time. Without a zone it is UTC, so the machine's own zone never matters."""
    if hasattr(value, "isoformat"):  # TOML and Python may give a date or a datetime.
        value = value.isoformat()
    try:
        time = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError("must be a date and time, such as 2024-01-01T00:00:00Z") from None
    if not _FIRST_YEAR <= time.year <= _LAST_YEAR:
        raise ValueError(f"must lie in the years {_FIRST_YEAR} to {_LAST_YEAR}")
    if time.tzinfo is None:
        return time.replace(tzinfo=UTC)
    return time.astimezone(UTC)


def _check_position(position_deg: list[float]) -> list[float]:
    if len(position_deg) == 2:
        latitude_deg, longitude_deg = position_deg
        if abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360:
            return position_deg
    raise ValueError("must be [latitude, longitude], with the latitude between -90 and 90")


def _number_to_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _text_to_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _check_rates(value: Any) -> Any:
    """Check one rate or a list. pydantic would report one error for each of the two forms."""
    rates_mbps = value if isinstance(value, list) else [value]
    for rate_mbps in rates_mbps:
        # `isinstance` would also accept True and False.
        if type(rate_mbps) not in (int, float) or not _MIN_RATE_MBPS <= rate_mbps <= _MAX_RATE_MBPS:
            raise ValueError(
                f"must be a number between {_MIN_RATE_MBPS:g} and {_MAX_RATE_MBPS:g}, "
                "or a list of one per item"
            )
    return value


def _check_segment_counts(value: Any) -> Any:
    counts = value if isinstance(value, list) else [value]
    if not all(type(count) is int and count >= 1 for count in counts):
        raise ValueError("must be a whole number from 1, or a list of one per item")
    return value


def _none_from_text(value: object) -> object:
    return None if isinstance(value, str) and value == "none" else value


@dataclass(frozen=True)
class PerStation:
    """Marks a key that takes one number, a list with one for each station, or a column's name.

    Attributes:
        ge: The lowest value. The name is pydantic's, under which `explain` looks for it.
        le: The highest value.
        whole: Whether the values must be whole numbers.
        may_be_off: Whether the key may also be None, or the text "none".
    """

    ge: float
    le: float
    whole: bool = False
    may_be_off: bool = False

    def __get_pydantic_core_schema__(self, _type: object, _handler: object) -> CoreSchema:
        """Have pydantic use `_check`. Its own check would report one error for each form."""
        return core_schema.no_info_plain_validator_function(self._check)

    def allows(self, value: Any) -> bool:
        """Say whether one station may have this value."""
        types = int if self.whole else int | float
        is_number = isinstance(value, types) and not isinstance(value, bool)
        return is_number and self.ge <= value <= self.le

    def describe(self) -> str:
        """Say what one station's value must be, such as "a number from 0 to 1"."""
        noun = "a whole number" if self.whole else "a number"
        return f"{noun} from {self.ge:g} to {self.le:g}"

    def _check(self, value: Any) -> Any:
        if self.may_be_off and _none_from_text(value) is None:
            return None
        if isinstance(value, str):
            return value
        number_type = int if self.whole else float
        if self.allows(value):
            return number_type(value)
        if isinstance(value, list) and all(map(self.allows, value)):
            return [number_type(number) for number in value]
        raise ValueError(f"must be {self.describe()}, or a list with one for each station")


StationFloats = float | list[float] | str
"""The forms of a real number that is marked `PerStation`."""

StationInts = int | list[int] | str
"""The forms of a whole number that is marked `PerStation`."""

Time = Annotated[datetime, BeforeValidator(_to_utc)]
"""A moment in UTC, given as ISO 8601 text or as a date or datetime."""

Position = Annotated[list[float], AfterValidator(_check_position)]
"""A place, as [latitude, longitude] in degrees."""

Column = Annotated[str, BeforeValidator(_number_to_text)]
"""A column of a table, given by its name or by its number from 1. Both are stored as text."""

Names = Annotated[list[str], BeforeValidator(_text_to_list)]
"""A list of names. A single name may be given without the list."""

Rates = Annotated[float | list[float], BeforeValidator(_check_rates)]
"""A rate in Mbit/s for all items, or a list with the rate of each."""

SegmentCounts = Annotated[int | list[int], BeforeValidator(_check_segment_counts)]
"""A number of segments for all items, or a list with the number of each."""

# TOML has no null, but a study must be able to vary a key between off and on.
FloatOrOff = Annotated[float | None, BeforeValidator(_none_from_text)]
"""A number, or None if the feature is off. The text "none" also means off."""

NameOrOff = Annotated[str | None, BeforeValidator(_none_from_text)]
"""A name, or None if the feature is off. The text "none" also means off."""
