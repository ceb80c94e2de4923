"""The layout that the figures of a study share, for the functions in `of_study`.

A study may vary many keys, but a plot has one horizontal axis. One key, `x`, goes along that axis.
The argument `where` holds some other keys at one value. Each combination of the remaining keys
becomes a curve.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from simstn.analysis.figures import style
from simstn.analysis.studies.fairness import shortfall_in_words
from simstn.analysis.studies.statistics import split_by
from simstn.analysis.studies.study import Study
from simstn.analysis.studies.words import UserLabel, Words, join_labels
from simstn.scenario.kinds import kind_of_key
from simstn.support.errors import InputError, suggest

# The user's own words for keys, metrics and values.
Labels = Mapping[Any, str] | None

ERROR_BAR_LOOK: dict[str, Any] = {"capsize": 1.5, "elinewidth": 0.6, "capthick": 0.6}
# The x axis is logarithmic if its largest value is at least this many times its smallest.
_LOG_AXIS_RATIO = 50
# Tick labels with more characters than this in all are slanted, so that they do not overlap.
_MAX_LEVEL_TICK_CHARACTERS = 40
# The points at one named tick are spread over this share of the distance to the next tick.
_SPREAD_AT_TICK = 0.5


def default_x(study: Study) -> str | None:
    """Return the key for the x axis: the last that does not choose policies, or else the last.

    Of keys that vary together, the first stands for them all. If no key varies, there is none.
    """
    candidates = [axis[0] for axis in study._axes]
    if not candidates:
        return None
    not_of_schemes = [key for key in candidates if key not in study.scheme_keys]
    return not_of_schemes[-1] if not_of_schemes else candidates[-1]


class StudyPlot:
    """One figure of a study: which key is on the x axis, which rows are kept, and their names.

    The arguments are those of `curves`, and are checked here.

    Attributes:
        words: The words for the study's keys, metrics and values.
    """

    def __init__(
        self,
        study: Study,
        metric: str,
        x: str | None,
        where: Mapping[str, Any] | None,
        labels: Labels,
    ) -> None:
        style.check_type(study, Study)
        study._checked_metrics([metric])
        self._study = study
        self._x = x or default_x(study)
        self._where = where or {}
        for key in [self._x, *self._where]:
            if key is not None and key not in study.keys:
                raise InputError(f"The study does not vary {key!r}. {suggest(key, study.keys)}")
        # The key x, and the keys that vary together with it.
        self._x_keys = next((axis for axis in study._axes if self._x in axis), [])
        self.words = Words(labels, study.runs()[study.keys].to_numpy().ravel())
        self.words.warn_of_unknown_labels([*study.keys, *study.metrics])

    @property
    def x_label(self) -> str:
        """The label of the x axis, which says so if other keys change along it too."""
        label = self.words.key(self._x) if self._x else ""
        other_keys = [key for key in self._x_keys if key != self._x and "_options" not in key]
        if other_keys and not isinstance(label, UserLabel):
            return f"{label} (others vary too)"
        return label

    @property
    def x_is_scheme(self) -> bool:
        """Whether the values along the x axis are schemes."""
        return self._x in self._study.scheme_keys

    def value_name(self, key: str, value: Any) -> str:
        """Return a value for a legend. A policy speaks for itself, but a number needs its key."""
        is_plug_in = key in self._study.scheme_keys or kind_of_key(key) or key.endswith("_options")
        return self.words.value(value) if is_plug_in else self.words.key_with_value(key, value)

    def select(
        self, table: pd.DataFrame, overrides: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Return the rows that `where` chooses, after `overrides` is applied to it."""
        for key, value in {**self._where, **(overrides or {})}.items():
            if value not in list(table[key]):
                raise InputError(f"{key} is never {value!r} in the study.")
            table = table[table[key] == value]
        return table

    def curves(self, table: pd.DataFrame, split_on_x: bool) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield the name and the rows of each curve. The name tells of any unserved users.

        With `split_on_x`, each value of x is a curve of its own, and so has a legend entry.
        """
        unsplit_keys = {*self._where} if split_on_x else {self._x, *self._where}
        split_axes = [axis for axis in self._study._axes if unsplit_keys.isdisjoint(axis)]
        keys = [key for axis in split_axes for key in axis]
        for values, rows in split_by(table, keys):
            parts = [self.value_name(key, value) for key, value in zip(keys, values, strict=True)]
            distinct_parts = list(dict.fromkeys(parts))
            name = join_labels(distinct_parts, ", ")
            shortfall = shortfall_in_words(rows)
            if name and shortfall:
                name = join_labels([name, f"({shortfall})"], " ")
            yield name or shortfall, rows

    def draw(self, ax: Axes | None, table: pd.DataFrame, column: str) -> Axes:
        """Draw a column of means or differences against x, with its error bars and the legend."""
        ax = style.prepare_axes(ax)
        x_values = self._x_values(table)
        position_of = self._lay_out_x_axis(ax, list(dict.fromkeys(x_values)))
        table = table.assign(_position=[position_of[value] for value in x_values])

        # With one point for each scheme, the legend must say which of them serves less.
        one_point_per_scheme = self.x_is_scheme and len(position_of) == len(table)
        split_on_x = one_point_per_scheme and shortfall_in_words(table) != ""
        curves = list(self.curves(table, split_on_x))

        # No line joins names, as nothing lies between them. Nor does a line join costs that end
        # at an infinite rho, where the cost is another quantity: the backhaul alone.
        x_is_numeric = all(isinstance(value, int | float) for value in position_of)
        reaches_infinite_rho = self._x == "control.rho" and math.inf in position_of
        changes_meaning = reaches_infinite_rho and column.startswith("cost")

        entries = []
        for index, (name, rows) in enumerate(curves):
            points = rows.sort_values("_position")
            look = style.curve_look(index)
            if not x_is_numeric or changes_meaning:
                look["linestyle"] = ""
            if not x_is_numeric and not split_on_x:
                # The curves stand side by side at each tick, so that their bars do not overlap.
                points["_position"] += _SPREAD_AT_TICK * ((index + 0.5) / len(curves) - 0.5)
            line, _, _ = ax.errorbar(
                points["_position"],
                points[column],
                points[f"{column}_ci"],
                **look,
                **ERROR_BAR_LOOK,
            )
            if name:
                entries.append((line, name))
        style.legend(ax, entries)
        return ax

    def _x_values(self, table: pd.DataFrame) -> list[Any]:
        """Return what stands on the x axis for each row."""
        if self._x is None:
            return ["all runs"] * len(table)
        x_columns = table[self._x_keys]
        if len(x_columns.drop_duplicates()) <= table[self._x].nunique():
            return table[self._x].tolist()
        # x alone does not tell the rows apart, so the keys that vary with it are named too.
        return [
            join_labels([self.words.value(value) for value in values], " ")
            for values in x_columns.itertuples(index=False)
        ]

    def _lay_out_x_axis(self, ax: Axes, values: list[Any]) -> dict[Any, float]:
        """Set up the x axis for some distinct values, and return the position of each.

        Finite numbers stand at their own values. If there is anything else, all the values become
        evenly spaced ticks with names.
        """
        if all(type(value) in (int, float) and math.isfinite(value) for value in values):
            if min(values) > 0 and max(values) / min(values) >= _LOG_AXIS_RATIO:
                ax.set_xscale("log")
            return {value: value for value in values}

        names = []
        for value in values:
            words = value if isinstance(value, UserLabel) else self.words.value(value)
            names.append(style.literal_text(words))
        if sum(len(name) for name in names) > _MAX_LEVEL_TICK_CHARACTERS:
            ax.set_xticks(range(len(values)), names, rotation=20, ha="right")
        else:
            ax.set_xticks(range(len(values)), names)
        ax.set_xlim(-0.5, len(values) - 0.5)
        return {value: float(position) for position, value in enumerate(values)}
