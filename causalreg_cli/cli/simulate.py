"""`simulate`."""

from typing import Annotated, Any

import typer

import causalreg_cli as causalreg
from causalreg_cli.cli.options import QUIET, SIMULATION, keywords, with_options
from causalreg_cli.cli.output import say
from causalreg_cli.cli.progress_bar import progress_bars


@with_options(SIMULATION, QUIET)
def simulate(
    directory: Annotated[str, typer.Argument(metavar="DIR", help="Where to write the files.")],
    **options: Any,
) -> None:
    """Write data whose truth is known, to try the method on.

    Draws obs.csv, shifted.csv and test.csv from a linear causal model with a hidden confounder.
    truth.json holds its causal coefficients, its graph and these options.

    \b
    Example:
      causalreg simulate demo --rows 5000 --shift-only x2,x4
    """
    quiet = options.pop("quiet")
    with progress_bars(quiet):
        causalreg.simulate(directory, **keywords(options))
    if not quiet:
        say("note", f"Wrote obs.csv, shifted.csv, test.csv and truth.json to {directory}.")
