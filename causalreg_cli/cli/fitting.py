"""`fit`, `path` and `cv`, which differ in what they return and not in what they take."""

from typing import Annotated, Any

import typer

import causalreg_cli as causalreg
from causalreg_cli.cli.options import FITTING, keywords, with_options
from causalreg_cli.cli.output import Output
from causalreg_cli.cli.progress_bar import progress_bars

Files = Annotated[
    list[str],
    typer.Argument(
        metavar="OBS SHIFTED...",
        help="The observational file, then the shifted ones, which are pooled. Each is CSV, "
        "Parquet or a summary; '-' is standard input.",
    ),
]


@with_options(FITTING)
def fit(files: Files, **options: Any) -> None:
    """Choose lambda and print the model.

    Fits linear models from least squares (OLS) to the causal Dantzig, and picks the one with the
    lowest held-out error if the shift between your files grows.

    \b
    Examples:
      causalreg fit obs.csv shifted.csv --target y -o model.json
      causalreg fit all.csv --target y --env site --obs-value north
    """
    _run("fit", files, options)


@with_options(FITTING)
def path(files: Files, **options: Any) -> None:
    """Show coefficients and risks from OLS to the causal Dantzig.

    Chooses no model, and its errors are in sample. So --criterion, --folds, --holdout and --repeats
    apply only with --l1 cv.

    \b
    Example:
      causalreg path obs.csv shifted.csv --target y --plot path.png
    """
    _run("path", files, options)


@with_options(FITTING)
def cv(files: Files, **options: Any) -> None:
    """Show held-out scores along the path, and the choice.

    Makes the same choice as fit. Its saved result also holds the whole path.

    \b
    Example:
      causalreg cv obs.csv shifted.csv --target y --strength 20
    """
    _run("cv", files, options)


def _run(command: str, files: list[str], options: dict[str, Any]) -> None:
    output = Output(options, files)
    with progress_bars(output.quiet):
        result = getattr(causalreg, command)(files[0], files[1:], **keywords(options))
    output.deliver(result)
