"""The commands of `simstn`, with their arguments and help texts.

Typer makes a command from each function here. The function's docstring and its `help=` texts are
written for users: they appear in `--help`, and in the manual's reference of commands.

Each command imports what it needs inside its function. Otherwise `simstn --help` would have to
wait for NumPy, numba and pydantic to load.
"""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from simstn._version import __version__
from simstn.cli import terminal

EXIT_FAILURE = 1
"""The exit code after an exception, a failed audit, or a study in which some runs failed."""

EXIT_BAD_INPUT = 2
"""The exit code after a problem that the user can fix. Typer uses it for a wrong flag too."""


class _CommandGroup(TyperGroup):
    """The group of all commands, which changes two things that Typer does."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List the commands with their whole first paragraph, which Typer would cut short."""
        rows = []
        for name, command in self.commands.items():
            summary = inspect.cleandoc(command.help or "").partition("\n\n")[0]
            rows.append((name, summary))
        with formatter.section("Commands"):
            formatter.write_dl(rows)

    def invoke(self, ctx: Any) -> Any:
        """Run the command, and show an `EOFError` or a `BrokenPipeError` that a plug-in raises.

        Typer assumes that these two come from the terminal, and would exit without showing them.
        """
        try:
            return super().invoke(ctx)
        except (EOFError, BrokenPipeError) as error:
            # A plug-in's error has a note that names the plug-in. Without one, the pipe is
            # simstn's own output, as in `simstn init | head`.
            if isinstance(error, BrokenPipeError) and not hasattr(error, "__notes__"):
                raise
            terminal.print_error(error)
            raise typer.Exit(EXIT_FAILURE) from None


class _InitCommand(TyperCommand):
    """The command `init`, whose flag `--example` may be given without a value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Give a final `--example` the value "", because Typer requires a value."""
        if args and args[-1] == "--example":
            args = [*args, ""]
        return super().parse_args(ctx, args)


app = typer.Typer(
    cls=_CommandGroup,
    help=(
        "Simulate cache-aided satellite-terrestrial networks.\n\n"
        "To begin, try `simstn run`. Add --help after a command to see its options."
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_Force = Annotated[bool, typer.Option("--force", help="Replace the output file if it exists.")]
_TraceFile = Annotated[
    Path, typer.Argument(metavar="TRACE.h5", help="The trace of a run, as `simstn run` wrote it.")
]


def _show_version(requested: bool) -> None:
    if requested:
        terminal.print_result(f"simstn {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Declare the flags that come before a command."""


@app.command()
def run(
    scenario: Annotated[
        Path | None,
        typer.Argument(
            metavar="SCENARIO.toml",
            help="The scenario file. Without one, the paper's network is run.",
        ),
    ] = None,
    scheme: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="A built-in pair of a delivery policy and a cache policy, which replaces the "
            "file's policies. `simstn policies` lists the names.",
        ),
    ] = None,
    delivery: Annotated[
        str | None,
        typer.Option(
            metavar="POLICY",
            help="The delivery policy, as a name, `file.py:Class` or `module:Class`.",
        ),
    ] = None,
    cache: Annotated[
        str | None,
        typer.Option(
            metavar="POLICY",
            help="The cache policy, as a name, `file.py:Class` or `module:Class`.",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The seed of all random numbers.")
    ] = None,
    slots: Annotated[
        int | None, typer.Option(metavar="N", help="The number of slots to simulate.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="section.key=value",
            help="Change one scenario key, as in `--set users.town=14`. Repeat the flag for more "
            "keys; `simstn init` lists them all.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="TRACE.h5",
            help="The trace file to write. By default it gets an unused name in the working "
            "directory, such as run-001.h5.",
        ),
    ] = None,
    force: _Force = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the summary as JSON, for use in scripts.")
    ] = False,
) -> None:
    """Run a scenario, write its trace and print a summary.

    A value from `--set` overrides the scenario file, and the other flags override both.
    """
    from simstn.cli.running import build_scenario, run_and_summarise

    flags = {
        "control.scheme": scheme,
        "control.delivery": delivery,
        "control.cache": cache,
        "seed": seed,
        "time.slots": slots,
    }
    settings = build_scenario(scenario, changes or [], flags)
    run_and_summarise(settings, scenario_file=scenario, output=output, force=force, as_json=as_json)


@app.command(cls=_InitCommand)
def init(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE|FOLDER",
            help="The scenario file to write; without one, the scenario is printed. With "
            "`--example`, this is the folder to write into, by default the working directory.",
        ),
    ] = None,
    force: _Force = False,
    example: Annotated[
        str | None,
        typer.Option(
            metavar="[NAME]",
            help="Write this example, with the files that it needs. Without a name, list the "
            "examples.",
        ),
    ] = None,
) -> None:
    """Write a scenario file to start from, or one of the examples.

    The scenario file has every key, with its default and a comment that explains it. The examples
    are scenarios, policies, studies, scripts and a notebook.
    """
    from simstn.cli.examples import list_examples, write_example
    from simstn.scenario.template import template
    from simstn.support.outputs import write_text

    if example == "":
        list_examples()
    elif example is not None:
        write_example(example, file or Path(), force)
    elif file is None:
        terminal.print_result(template().rstrip())
    else:
        write_text(file, template(), force)
        terminal.print_note(f"Wrote {file}. Edit it, then: simstn run {terminal.quoted(file)}")


@app.command()
def policies() -> None:
    """List the schemes, policies, channels, antennas and eviction rules, with their options.

    The list has the built-in ones, and those that installed packages have registered.
    """
    from simstn.cli.listing import list_plug_ins

    list_plug_ins()


@app.command()
def audit(trace: _TraceFile) -> None:
    """Check that a trace agrees with its scenario and with the model's equations.

    The audit recomputes results such as SINR, power and cost, and prints the mismatches that it
    finds. If there are any, the exit code is 1.
    """
    from simstn.analysis.audit import audit as audit_trace
    from simstn.analysis.trace import open_trace

    opened_trace = open_trace(trace)
    result = audit_trace(opened_trace)
    for mismatch in result.mismatches:
        terminal.print_result(mismatch)
    for part in result.unchecked:
        terminal.print_result(f"Not checked: {part}.")
    if not result.passed:
        terminal.print_result(
            f"Audit failed: {result.mismatch_count:,} mismatches in {result.slots:,} slots."
        )
        raise typer.Exit(EXIT_FAILURE)
    terminal.print_result(
        f"Audit passed: {result.slots:,} slots recomputed. {opened_trace.describe_status()}"
    )


@app.command()
def explain(
    trace: _TraceFile,
    slot: Annotated[
        int,
        typer.Option(metavar="N", help="The slot to explain, counted from 0. The last one is -1."),
    ],
    user: Annotated[
        int | None, typer.Option(metavar="U", help="Explain only this user, counted from 0.")
    ] = None,
) -> None:
    """Show what one slot's cost is made of, and which limit kept each unserved user out."""
    from simstn.analysis.trace import open_trace

    explanation = open_trace(trace).explain(slot, user)
    terminal.print_result(str(explanation))


@app.command()
def export(
    trace: _TraceFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.csv", help="The CSV file to write.")
    ],
    table: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The table to write: slots, users, nodes, requests, sessions, messages, caches, "
            "handovers, faults, rounds, timings, logs, log_ids, streams, parts or decodes.",
        ),
    ] = "slots",
    force: _Force = False,
) -> None:
    """Write one table of a trace as a CSV file. By default it has a row for each slot."""
    from simstn.analysis.trace import open_trace
    from simstn.analysis.traces.tables import csv_text
    from simstn.support.outputs import check_output, write_text

    check_output(output, force, source=trace)
    frame = open_trace(trace).table(table)
    write_text(output, csv_text(frame), force)
    terminal.print_note(f"Wrote {len(frame):,} rows to {output}.")


@app.command()
def sweep(
    study: Annotated[
        Path,
        typer.Argument(
            metavar="STUDY.toml", help="The study file, which gives the seeds and the keys to vary."
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="DIR", help="The folder for the study's traces and tables."
        ),
    ],
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The number of worker processes to start. By default there is one for each core.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Use the Dask cluster whose scheduler has this address, instead of starting "
            "workers on this machine.",
        ),
    ] = None,
) -> None:
    """Do all runs of a study in parallel, and print a table that compares them.

    Runs that the folder already holds are not repeated, unless their inputs have changed. So the
    same command continues a sweep that was interrupted. If any run fails, the exit code is 1.
    """
    from simstn.cli.sweeping import sweep_and_compare

    all_succeeded = sweep_and_compare(study, output, workers, scheduler)
    if not all_succeeded:
        raise typer.Exit(EXIT_FAILURE)


@app.command()
def report(
    source: Annotated[
        Path,
        typer.Argument(metavar="TRACE.h5|DIR", help="The trace of a run, or a study's folder."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="The HTML file to write.")
    ],
    force: _Force = False,
) -> None:
    """Write an HTML report with the tables and figures of a run or a study.

    The report is a single file, and needs no network connection to be read.
    """
    from simstn.analysis.report import write_report

    write_report(source, output, force=force)
    terminal.print_note(f"Wrote {output}. Open it in a browser.")
