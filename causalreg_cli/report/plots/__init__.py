"""Figures. matplotlib is an optional extra, so it is imported only when one is drawn."""

import io
import logging
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causalreg_cli.errors import UsageError, missing_extra

if TYPE_CHECKING:
    from causalreg_cli.results.evaluation import Evaluation
    from causalreg_cli.results.result import Result

# What each format would otherwise stamp with the time.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def plot_format(name: str) -> str:
    """The format for a file of this name. Fails now if the plot would fail after the work."""
    suffix = Path(name).suffix.lower().removeprefix(".")
    if suffix not in _METADATA:
        raise UsageError(f"--plot needs a name that ends in .png, .svg or .pdf, not {name}.")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("--plot", "matplotlib", "plot") from None
    return suffix


def render(document: "Result | Evaluation", file_format: str) -> bytes:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from matplotlib import style

    from causalreg_cli.report.plots import figures, look

    output = io.BytesIO()
    with style.context(["default", look.STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = figures.draw(document)
        figure.savefig(output, format=file_format, metadata=_METADATA[file_format])
    return output.getvalue()
