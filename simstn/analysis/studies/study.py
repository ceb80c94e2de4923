"""`Study`, the public view of the results in a study's folder.

`simstn.sweep` writes the folder and returns a `Study`, and `open_study` opens one again later. The
class holds the manifest and the table of runs, and leaves the work to the rest of this package.
"""

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from simstn.analysis.studies import baselines, comparison, fairness, latex, run_table, statistics
from simstn.analysis.studies.baselines import Baseline, is_policy_key
from simstn.analysis.studies.words import Words
from simstn.analysis.trace import Trace, open_trace
from simstn.analysis.traces.tables import csv_text
from simstn.plugins.guards import annotating_errors
from simstn.support import user_metrics
from simstn.support.errors import InputError, SimstnWarning, suggest
from simstn.support.notebooks import html_table
from simstn.support.outputs import StrPath, write_text
from simstn.trace import study_folder


def open_study(folder: StrPath) -> "Study":
    """Open the results that `simstn.sweep` or the command `simstn sweep` wrote.

    Args:
        folder: The study's folder.

    Returns:
        The study. Its traces are read when their results are first needed.

    Raises:
        InputError: If no sweep wrote the folder, or if its list of runs is damaged.

    Warns:
        SimstnWarning: If some runs have no trace, because they failed or are yet to be done.

    Example:
        >>> import simstn
        >>> fixed = {"time.slots": 3, "control.delivery": "zf", "control.cache": "lru"}
        >>> _ = simstn.sweep({"seeds": 2, "set": fixed}, "results", workers=1)
        >>> study = simstn.open_study("results")
        >>> study.runs()["status"].tolist()
        ['complete', 'complete']
    """
    study = Study(folder)
    absent = [run for run in study._runs if not (study.folder / run["file"]).exists()]
    if absent:
        warnings.warn(
            f"{folder} is unfinished: {len(absent)} of its {len(study._runs)} runs have no trace.",
            SimstnWarning,
            stacklevel=2,
        )
    return study


class Study:
    r"""The results of a sweep: its runs, their means over the seeds, and paired differences.

    Get a study from `simstn.sweep` or `simstn.open_study`. A *setting* is one combination of
    values of the varied keys, and the study has one run for each setting and seed. A *metric* is
    one number for each run, such as its mean cost.

    Args:
        folder: The folder that a sweep wrote.

    Attributes:
        folder: The absolute path of that folder.
        keys: The scenario keys that vary, in the order in which the study gave them.

    Example:
        Compare two cache policies on the same two seeds.

        >>> import simstn
        >>> fixed = {"time.slots": 3, "control.delivery": "zf", "users.town": 2, "users.remote": 0}
        >>> varied = {"control.cache": ["none", "lru"]}
        >>> study = simstn.sweep({"seeds": 2, "set": fixed, "vary": varied}, "caches", workers=1)
        >>> study.runs()[["control.cache", "seed"]].to_numpy().tolist()
        [['none', 0], ['none', 1], ['lru', 0], ['lru', 1]]
        >>> study.trace(3).scenario.seed
        1

        The means have a row for each setting, and the differences leave out the baseline.

        >>> study.means()[["control.cache", "seeds", "served_share"]].to_numpy().tolist()
        [['none', 2, 1.0], ['lru', 2, 1.0]]
        >>> study.differences("none")[["control.cache", "served_share_diff"]].to_numpy().tolist()
        [['lru', 0.0]]

        Add a metric of your own, and write a table for a paper.

        >>> def duration_s(trace):
        ...     return len(trace) * trace.scenario.time.slot_s
        >>> study = study.with_metrics(duration_s=duration_s)
        >>> print(study.to_latex(["served_share", "duration_s"]))
        \begin{tabular}{lrr}
        \hline
        Cache policy & Share served & Duration (s) \\
        \hline
        none & $1 \pm 0$ & $3 \pm 0$ \\
        lru & $1 \pm 0$ & $3 \pm 0$ \\
        \hline
        \end{tabular}
    """

    def __init__(self, folder: StrPath) -> None:
        manifest = study_folder.read_manifest(Path(folder))
        self.folder = Path(folder).absolute()
        # Each axis is a list of keys that vary together.
        self._axes: list[list[str]] = manifest["axes"]
        # The keys and values under [set].
        self._fixed: dict[str, Any] = manifest["set"]
        # For each run, the `values` of its varied keys, its `seed`, and the `file` of its trace.
        self._runs: list[dict[str, Any]] = manifest["runs"]
        self._added_metrics: list[str] = []
        self.keys = [key for axis in self._axes for key in axis]

    def __repr__(self) -> str:
        return f"<Study of {len(self._runs)} runs: {self.folder}>"

    def _repr_html_(self) -> str:
        """Return the table that a notebook shows for the study."""
        table = self._text_table()
        sentences = [f"{len(self._runs):,} runs in {self.folder}.", table.caption]
        sentences += self._cautions()
        return html_table(" ".join(sentences), table.rows, table.headings)

    @property
    def failures(self) -> dict[str, str]:
        """The error message of each run that failed, by the name that its trace would have."""
        errors = {}
        for run in self._runs:
            path = self.folder / study_folder.FAILED / f"{run['file']}.txt"
            if path.exists():
                errors[run["file"]] = path.read_text(encoding="utf-8").strip()
        return errors

    @property
    def scheme_keys(self) -> list[str]:
        """The varied keys that choose policies, and any keys that vary together with them."""
        return [key for axis in self._axes if any(map(is_policy_key, axis)) for key in axis]

    @property
    def metrics(self) -> list[str]:
        """The names of the columns of `runs()` that have means, differences and curves."""
        return [*statistics.METRICS, *self.own_metrics]

    @property
    def own_metrics(self) -> list[str]:
        """The metrics that policies logged, as `log_<name>`, and those from `with_metrics`."""
        return [
            name
            for name in self._table.columns
            if name.startswith("log_") or name in self._added_metrics
        ]

    def with_metrics(self, **functions: Callable[[Trace], float | None]) -> "Study":
        """Return a copy of the study with more metrics, each computed from a run's trace.

        The new metrics appear in the copy's tables, figures and HTML report. This study and its
        folder do not change.

        Args:
            **functions: For each new metric, its name and a function of a `Trace`. The function
                returns one finite number, or None or NaN if the run has no value.

        Returns:
            The study with the new metrics.

        Raises:
            InputError: If a name clashes with a column, or a function returns something else.
        """
        table = self._table.copy()
        for name, function in functions.items():
            user_metrics.check_name(name, [*table.columns, "seeds"])
            if not callable(function):
                raise InputError(f"with_metrics({name}=...) takes a function of a trace.")

        values_by_row: dict[str, dict[int, float]] = {name: {} for name in functions}
        for row in table.index[table["status"] == "complete"]:
            trace = self.trace(row)
            for name, function in functions.items():
                where = f"with_metrics({name}=...) on {self._runs[row]['file']}"
                values_by_row[name][row] = _evaluate_metric(function, trace, where)
        for name, values in values_by_row.items():
            table[name] = pd.Series(values, dtype=float)

        study = copy.copy(self)
        study._table = table
        study._added_metrics = [*self._added_metrics, *functions]
        # If this cached property was computed already, it lacks the new columns.
        vars(study).pop("_fully_served_table", None)
        return study

    def runs(self, *, fully_served: bool = False) -> pd.DataFrame:
        """Return the results of each run, as in results.csv.

        Args:
            fully_served: Whether to use only the slots in which every scheme served everyone, at
                the same seed and other keys. No scheme can then look cheap by serving less. A
                slot is also left out if a user is idle only because it gave up a video, or asked
                for different items under two schemes. The column `slots` counts the slots that
                remain, and metrics that are not computed from single slots are NaN.

        Returns:
            One row for each run. The columns are the varied keys, `seed`, the fields of
            `Trace.summary`, the policies' wall-clock times, and your own metrics. A run with no
            trace has the `status` "failed" or "missing", and no results.
        """
        table = self._fully_served_table if fully_served else self._table
        return table.copy()

    def means(self, *, fully_served: bool = False) -> pd.DataFrame:
        """Return each setting's means over the seeds, with their 95% Student-t intervals.

        For n seeds with the sample standard deviation s, the half-width of the interval is::

            t * s / sqrt(n)

        where t is the 97.5% quantile of the t distribution with n - 1 degrees of freedom.

        Args:
            fully_served: Whether to use only the slots in which every scheme served everyone, as
                in `runs`.

        Returns:
            One row for each setting. The columns are the varied keys, the number of `seeds`, and
            for each metric its mean and the half-width `<metric>_ci`. With one seed, the
            half-width is NaN.
        """
        return statistics.means(self.runs(fully_served=fully_served), self.keys, self.metrics)

    def differences(self, baseline: Baseline = None, *, fully_served: bool = False) -> pd.DataFrame:
        """Return each setting's mean differences from a baseline, paired by seed.

        Each run is compared with the baseline's run of the same seed and other keys. The two
        share their random draws, so the intervals are usually far narrower than those of `means`.

        Args:
            baseline: The name or class of a scheme or policy, or keys with their values, such as
                `{"control.rho": 1.0}`. The default is the study's first scheme.
            fully_served: Whether to use only the slots in which every scheme served everyone, as
                in `runs`.

        Returns:
            One row for each setting outside the baseline. The columns are the varied keys, the
            number of `seeds`, and for each metric the mean of setting minus baseline,
            `<metric>_diff`, and the half-width of its 95% interval, `<metric>_diff_ci`.

        Raises:
            InputError: If no run has the baseline's values, or if no baseline is given and the
                study varies no policy.

        Warns:
            SimstnWarning: If one side of a difference costs less but serves less, or if some
                runs have no partner in the baseline.
        """
        baseline_values = self._complete_baseline(baseline)
        cautions = [] if fully_served else self._cautions(baseline_values)
        if cautions:
            warnings.warn(" ".join(cautions), SimstnWarning, stacklevel=2)
        return self._differences(baseline_values, fully_served)

    def to_latex(
        self,
        metrics: str | Sequence[str] = ("cost", "served_share"),
        *,
        fully_served: bool = False,
        labels: Mapping[Any, str] | None = None,
    ) -> str:
        r"""Return a LaTeX table of means and 95% intervals, for a paper.

        The table has one row for each setting. It has a column for each varied key, and then one
        for each metric, under the words and units that the figures use.

        A cell such as `$27.1 \pm 1.3$` is the mean over the seeds and the half-width of its
        interval. The half-width has two significant digits, and the mean has the same decimals.
        Very small and very large numbers get a power of ten. A single seed gives no interval, and
        a metric that has no value gives a dash.

        Names and values are escaped, so that they print as they were written. A character that
        pdflatex cannot print without a package, such as a Greek letter, becomes its code point.

        Args:
            metrics: One name from `Study.metrics`, or a sequence of them.
            fully_served: Whether to use only the slots in which every scheme served everyone, as
                in `runs`.
            labels: Your own words for any metric, key or value, as for the figures. They are
                plain text, and are escaped too.

        Returns:
            A `tabular` environment that needs no package. Put it in a `table` of your own.

        Raises:
            InputError: If a metric is unknown, or if none is given.

        Warns:
            SimstnWarning: If runs failed, are missing or have no value of a metric, or if a
                setting costs less than another but serves less. The table shows none of these.
        """
        names = self._checked_metrics(metrics)
        means = self.means(fully_served=fully_served)
        messages = run_table.gaps_in_words(self.runs(fully_served=fully_served), names)
        if not fully_served:
            messages += self._cautions()
        if messages:
            warnings.warn(" ".join(messages), SimstnWarning, stacklevel=2)
        words = Words(labels, values=means[self.keys].to_numpy().ravel())
        words.warn_of_unknown_labels([*self.keys, *self.metrics], stacklevel=3)
        return latex.tabular(means, self.keys, names, words)

    def trace(self, row: int) -> Trace:
        """Open the trace of one run.

        Args:
            row: The run's row in `runs()`. A negative number counts from the end.

        Returns:
            The run's trace.

        Raises:
            InputError: If there is no such row, or if the run has no trace.
        """
        run_count = len(self._runs)
        if not -run_count <= row < run_count:
            raise InputError(f"There is no run {row}; the rows run from 0 to {run_count - 1}.")
        return open_trace(self.folder / self._runs[row]["file"])

    # The rest is no part of the public API, but the figures, the HTML report, `sweep` and the
    # command line use it too.

    @cached_property
    def _table(self) -> pd.DataFrame:
        """The table of runs. It is kept, because making it reads every trace."""
        return run_table.read_runs(self.folder, self._runs, self.keys, self.failures)

    @cached_property
    def _fully_served_table(self) -> pd.DataFrame:
        """The table of runs, from only the slots in which every scheme served everyone."""
        return run_table.on_fully_served_slots(
            self._table, self.keys, self.scheme_keys, self.metrics, self.trace
        )

    def _checked_metrics(self, metrics: str | Sequence[str]) -> list[str]:
        """Return one name or several as a list without repeats, or raise if one is no metric."""
        is_one_name = isinstance(metrics, str) or not isinstance(metrics, Iterable)
        names: list[Any] = [metrics] if is_one_name else list(metrics)
        if not names:
            raise InputError("Name at least one metric, such as 'cost'.")
        for name in names:
            if not isinstance(name, str) or name not in self.metrics:
                raise InputError(f"There is no metric {name!r}. {suggest(str(name), self.metrics)}")
        return list(dict.fromkeys(names))

    def _first_scheme(self) -> dict[str, Any]:
        """Return the values of the scheme keys in the first run, which is the default baseline."""
        return {key: self._table[key].iloc[0] for key in self.scheme_keys}

    def _named_baseline(self, baseline: Baseline) -> dict[str, Any]:
        """Return the keys and values that a user's baseline names."""
        if baseline is not None:
            return baselines.named_values(baseline, self._table, self.keys)
        if not self.scheme_keys:
            raise InputError(f"The study varies no policy; name a baseline among {self.keys}.")
        return self._first_scheme()

    def _complete_baseline(self, baseline: Baseline) -> dict[str, Any]:
        """Return what a baseline names, and what goes with that, such as a policy's options."""
        return baselines.completed(self._named_baseline(baseline), self._table, self._axes)

    def _differences(self, baseline: Baseline = None, fully_served: bool = False) -> pd.DataFrame:
        """Return `differences` without its cautions, for callers that show them in another way."""
        runs = self.runs(fully_served=fully_served)
        baseline_values = self._complete_baseline(baseline)
        return statistics.differences(runs, self.keys, baseline_values, self.metrics)

    def _cautions(self, baseline: dict[str, Any] | None = None) -> list[str]:
        """Return a sentence for each setting that costs less than another but serves less.

        With a baseline, each setting is compared only with that. Otherwise all schemes are
        compared with each other or, if there is only one, all settings with the same demand.
        """
        if baseline:
            compared_keys = list(baseline)
        elif self.scheme_keys:
            compared_keys = self.scheme_keys
        else:
            same_demand_axes = [axis for axis in self._axes if not fairness.changes_demand(axis)]
            compared_keys = [key for axis in same_demand_axes for key in axis]
        return fairness.cautions(self.means(), self.keys, compared_keys, baseline)

    def _means_and_differences(self) -> pd.DataFrame:
        """Return the table of summary.csv: the means, and the differences from the first scheme."""
        means = self.means()
        if not self.scheme_keys:
            return means
        differences = self._differences()
        if differences.empty:
            return means
        return means.merge(differences.drop(columns="seeds"), on=self.keys, how="left")

    def _text_table(self) -> comparison.TextTable:
        """Return the means and differences as a table of text."""
        return comparison.text_table(
            self._means_and_differences(), self.keys, self._first_scheme(), self.own_metrics
        )

    def _write_tables(self) -> None:
        """Write results.csv and summary.csv. If one cannot be written, the other still is."""
        tables = {
            study_folder.RESULTS: self._table,
            study_folder.SUMMARY: self._means_and_differences(),
        }
        errors = []
        for name, table in tables.items():
            try:
                write_text(self.folder / name, csv_text(table), force=True)
            except InputError as error:
                errors.append(error)
        if errors:
            raise InputError(f"{errors[0]} The runs are kept; sweep again to write the tables.")


def _evaluate_metric(function: Callable[[Trace], float | None], trace: Trace, where: str) -> float:
    """Return a user's metric of one run, or NaN if it has none. Errors mention `where`."""
    with annotating_errors(where):
        value = function(trace)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return math.nan
    return user_metrics.finite_float(value, where)
