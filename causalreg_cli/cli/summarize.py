"""`summarize`."""

from typing import Annotated, Any

import typer

import causalreg_cli as causalreg
from causalreg_cli.cli import options as groups
from causalreg_cli.cli.output import say_remarks
from causalreg_cli.cli.progress_bar import progress_bars
from causalreg_cli.errors import UsageError
from causalreg_cli.files import STANDARD_STREAM

Files = Annotated[
    list[str],
    typer.Argument(metavar="CSV...", help="The files of one environment, or of both with --env."),
]


@groups.with_options(
    groups.SUMMARY,
    groups.QUIET,
    groups.STRICT,
    groups.COLUMNS,
    groups.DEALING,
    groups.READING,
    groups.SCHEDULER,
)
def summarize(files: Files, **options: Any) -> None:
    """Reduce files to a small summary that stands in for them.

    fit, path, cv and evaluate take a summary wherever they take OBS or SHIFTED. A summary of very
    few rows discloses them.

    \b
    Example:
      causalreg summarize obs.csv --target y -o obs.npz
      causalreg fit obs.npz shifted.csv --target y
    """
    name, quiet = options.pop("output"), options.pop("quiet")
    if name in (None, STANDARD_STREAM):
        raise UsageError("Name the file to write with -o FILE.npz.")
    with progress_bars(quiet):
        remarks = causalreg.summarize(files, name, **groups.keywords(options))
    say_remarks(remarks, quiet)
