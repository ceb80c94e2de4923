"""`sweep`, which runs a study and keeps its folder up to date.

The name of a run's trace ends in a fingerprint of all the run's inputs, and the file appears only
once it is whole. So a run is done exactly when its file exists, and a sweep that was stopped or
changed needs no other record of its progress. The missing runs go to `cluster.run_jobs`.
"""

import contextlib
import dataclasses
import hashlib
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from simstn.analysis.studies.study import Study
from simstn.analysis.trace import Trace
from simstn.plugins.bundles import BundleReader, fingerprint
from simstn.study.cluster import Job, Scheduler, run_jobs
from simstn.study.plan import StudyPlan, read_study
from simstn.study.worker import Result
from simstn.support.errors import InputError, SimstnWarning
from simstn.support.notebooks import progress_bar
from simstn.support.outputs import StrPath, WriteLock, replacing, write_text
from simstn.trace import study_folder
from simstn.trace.source import TraceSource

_MAX_WORKERS = 1024


def sweep(
    study: StrPath | Mapping[str, Any],
    output: StrPath,
    *,
    workers: int | None = None,
    scheduler: Scheduler = None,
    on_progress: Callable[[int, int], object] | None = None,
) -> Study:
    """Run every combination of some scenario keys with the same seeds, in parallel.

    Only the runs that the folder lacks are done. So you can sweep again after an interruption,
    with more seeds or with changed inputs, and no finished run is repeated.

    A study has up to four entries:

    - `scenario`: the scenario or scenario file to start from. Without it, the default scenario.
    - `seeds`: a list of seeds, or a count from seed 0. The default is 10.
    - `set`: scenario keys with the values that they have in all runs.
    - `vary`: scenario keys, each with a list of values. The study is the product of these lists.
      Keys that are joined by commas vary together.

    Args:
        study: The path of a study file in TOML, or a dict of the same form. In a dict, a plug-in
            may also be given as a class or an object, and a data file as a DataFrame or an array.
        output: The folder for the traces and tables. It is created if it does not exist.
        workers: The number of processes to start on this machine. The default is one per core.
        scheduler: The address of a Dask scheduler, or a Dask `Client`, whose workers are used
            instead of local ones. A client is left open.
        on_progress: A function that is called with the number of runs done and their total, at
            the start and after each run. The default shows a progress bar in a notebook.

    Returns:
        The results of all the study's runs, including those that were done earlier.

    Raises:
        InputError: If the study is invalid, if the folder cannot be written or is in use by
            another sweep, or if the scheduler cannot be used.

    Warns:
        SimstnWarning: If a run warns or fails. A run that fails does not stop the others, and is
            listed in `Study.failures`.

    Example:
        >>> import simstn
        >>> study = {
        ...     "seeds": 2,
        ...     "set": {"time.slots": 3, "control.delivery": "zf", "control.cache": "lru"},
        ...     "vary": {"control.rho": [0.1, 1.0]},
        ... }
        >>> results = simstn.sweep(study, "weights", workers=1)
        >>> results.means()[["control.rho", "seeds"]].to_dict("list")
        {'control.rho': [0.1, 1.0], 'seeds': [2, 2]}

        A second sweep finds that all the runs are done.

        >>> _ = simstn.sweep(study, "weights", on_progress=lambda done, total: print(done, total))
        4 4
    """
    if workers is not None and (scheduler is not None or not 1 <= workers <= _MAX_WORKERS):
        raise InputError(
            f"Give workers, from 1 to {_MAX_WORKERS}, or else a scheduler, which has its own."
        )
    plan = read_study(study)
    runs, jobs = _list_runs(plan)

    folder = Path(output)
    study_folder.create_folder(folder)
    lock = WriteLock(folder / study_folder.MANIFEST)
    try:
        study_folder.reuse_traces(folder, runs)
        study_folder.write_manifest(folder, plan.axes, plan.fixed, runs)
        missing_jobs = _missing_jobs(folder, runs, jobs)
        try:
            _run_and_store(missing_jobs, folder, len(runs), workers, scheduler, on_progress)
        finally:
            # The tables are written after an interruption too, with the runs that are done.
            results = Study(folder)
            results._write_tables()
    finally:
        lock.release()
    return results


def _list_runs(plan: StudyPlan) -> tuple[list[dict[str, Any]], list[Job]]:
    """Return each run twice, in the same order: as an entry of the manifest, and as a job."""
    inputs = BundleReader(plan.defined)
    runs = []
    jobs = []
    for setting in plan.settings:
        bundles = inputs.bundles_of(setting.scenario)
        digest = fingerprint(setting.scenario, bundles)
        scenario_fields = setting.scenario.model_dump(exclude_unset=True)
        values = {key: study_folder.as_cell_value(value) for key, value in setting.values.items()}
        for seed in plan.seeds:
            file = study_folder.trace_name(values, seed, digest)
            runs.append({"values": values, "seed": seed, "file": file})
            jobs.append(Job(file, scenario_fields | {"seed": seed}, bundles))
    return runs, jobs


def _missing_jobs(folder: Path, runs: list[dict[str, Any]], jobs: list[Job]) -> list[Job]:
    """Return the jobs that are still to be done, one for each file, in order of their seeds.

    In that order, a sweep that is cut short has all settings for its first seeds, and so can
    already give paired differences.
    """
    job_by_file = {}
    for run, job in zip(runs, jobs, strict=True):
        if not _is_done(folder / run["file"]):
            # `adopt` may have given the run the name that an earlier study had for it.
            job_by_file[run["file"]] = dataclasses.replace(job, file=run["file"])
    return sorted(job_by_file.values(), key=lambda job: job.scenario_fields["seed"])


def _is_done(path: Path) -> bool:
    """Say whether a whole trace is there. A damaged one is set aside, so that it is made again."""
    if not path.exists():
        return False
    with contextlib.suppress(InputError):
        if Trace(TraceSource(path)).complete:
            return True
    warnings.warn(f"{path} is damaged; it is set aside and run again.", SimstnWarning, stacklevel=2)
    # The digest keeps this file from replacing another damaged trace of the same run.
    digest = hashlib.sha256(path.read_bytes()).hexdigest()[:8]
    study_folder.set_aside(path, f"{path.name}.{digest}.damaged")
    return False


def _run_and_store(
    jobs: list[Job],
    folder: Path,
    total_runs: int,
    workers: int | None,
    scheduler: Scheduler,
    on_progress: Callable[[int, int], object] | None,
) -> None:
    """Run the jobs, and store each result as soon as it arrives."""
    show_progress = on_progress or progress_bar("runs")
    done_runs = total_runs - len(jobs)
    show_progress(done_runs, total_runs)
    if not jobs:
        return

    already_warned: set[str] = set()
    # Closing the generator stops the local workers at once, even after an error or Ctrl-C.
    with contextlib.closing(run_jobs(jobs, workers, scheduler)) as finished:
        for job, result in finished:
            _store(folder, job, result)
            _pass_on_warnings(job, result, already_warned)
            done_runs += 1
            show_progress(done_runs, total_runs)


def _pass_on_warnings(job: Job, result: Result, already_warned: set[str]) -> None:
    """Warn the caller of `sweep` of a run's warnings and error, unless another run had the same."""
    text_by_cause = {warning: f"{warning} (First in {job.file})" for warning in result.warnings}
    if result.error:
        text_by_cause[result.error] = f"{job.file} failed: {result.error}"
    for cause, text in text_by_cause.items():
        if cause not in already_warned:
            already_warned.add(cause)
            warnings.warn(text, SimstnWarning, stacklevel=4)


def _store(folder: Path, job: Job, result: Result) -> None:
    """Write a run's trace. A failed run's error and unfinished trace go to a subfolder instead."""
    error_path = folder / study_folder.FAILED / f"{job.file}.txt"
    unfinished_path = folder / study_folder.FAILED / f"{job.file}.unfinished"
    if result.error:
        error_path.parent.mkdir(exist_ok=True)
        write_text(error_path, result.error + "\n", force=True)
        _write_trace(unfinished_path, result.trace)
    else:
        _write_trace(folder / job.file, result.trace)
        # An earlier attempt at this run may have failed.
        error_path.unlink(missing_ok=True)
        unfinished_path.unlink(missing_ok=True)


def _write_trace(path: Path, content: bytes | None) -> None:
    """Write a trace, if the run left one, so that the file appears only when it is whole."""
    if content is not None:
        with replacing(path) as temporary_path:
            temporary_path.write_bytes(content)
