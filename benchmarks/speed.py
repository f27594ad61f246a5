"""Times whole processes in turn, and reports median ratios and peak memory."""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

import causalreg_cli as causalreg
from benchmarks.common import ROOT, Run, Tables, frame, table

PYTHON = shlex.quote(sys.executable)
CAUSALREG = f"{PYTHON} -m causalreg_cli"
BARE = f"{PYTHON} -c 'import sys, polars; [polars.read_csv(name) for name in sys.argv[1:]]'"
PEER = f"""{PYTHON} -c '
import sys, pandas
from ivmodels.models.anchor_regression import AnchorRegression
parts = [pandas.read_csv(name).assign(anchor=at) for at, name in enumerate(sys.argv[1:])]
data = pandas.concat(parts)
features = data.drop(columns=["y", "anchor"])
AnchorRegression(gamma=5).fit(features, data.y, Z=data[["anchor"]])'"""


def measure(command: str, folder: Path) -> tuple[float, float]:
    """Seconds and peak MB, with Python's bytecode cache on."""
    settings = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    launch = [sys.executable, "-S", str(Path(__file__).with_name("launch.py")), command]
    done = subprocess.run(launch, cwd=folder, env=settings, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed: {done.stderr}")
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


def compare(
    reference: str, commands: dict[str, str], folder: Path, rounds: range
) -> list[list[str]]:
    """Each run is set against the reference run just before it."""
    measure(reference, folder)
    rows = []
    for name, command in commands.items():
        pairs = [(measure(reference, folder), measure(command, folder)) for _ in rounds]
        rows.append(
            [
                name,
                f"{median(own[0] for _, own in pairs):.2f}",
                f"{median(base[0] for base, _ in pairs):.2f}",
                f"{median(own[0] / base[0] for base, own in pairs):.2f}",
                f"{max(own[1] for _, own in pairs):,.0f}",
            ]
        )
    return rows


def _repeat(folder: Path, name: str, copy: str, german: bool = False, times: int = 10) -> None:
    header, _, body = (folder / name).read_bytes().partition(b"\n")
    header += b"\n"
    if german:
        table = bytes.maketrans(b",.", b";,")
        header, body = (
            header.replace(b"x1,", "Größe,".encode("cp1252")).translate(table),
            body.translate(table),
        )
    with (folder / copy).open("wb") as output:
        output.writelines([header, *[body] * times])


def run(settings: Run) -> Tables:
    shrink, few = (100, range(1)) if settings.quick else (1, range(3))
    many = range(1 if settings.quick else 9)
    files, long, fit = "obs.csv shifted.csv", "obs10.csv shifted10.csv", f"{CAUSALREG} fit -t y"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        causalreg.simulate(folder, graph="random", dimension=20, rows=500_000 // shrink)
        work = {"`fit`, 2 × 500,000 rows × 20 features (200 MB)": f"{fit} {files} -o model.json"}
        rows = compare(f"{BARE} {files}", work, folder, many)
        rows += compare(
            f"{BARE} {files}", {"pandas and `ivmodels`, one fit": f"{PEER} {files}"}, folder, few
        )

        _repeat(folder, "test.csv", "test2.csv", times=2)
        work = {
            f"`{each}`, 200 MB": f"{CAUSALREG} {each} model.json test2.csv"
            for each in ("predict", "evaluate")
        }
        rows += compare(f"{BARE} test2.csv", work, folder, many)

        for each in ("obs", "shifted"):
            _repeat(folder, f"{each}.csv", f"{each}10.csv")
        work = {
            "`fit`, ten times the rows": f"{fit} {long}",
            "the same, through pipes": f"{fit} <(cat obs10.csv) <(cat shifted10.csv)",
        }
        rows += compare(f"{BARE} {long}", work, folder, range(1 if settings.quick else 5))
        work = {
            f"`{each}`, 1 GB": f"{CAUSALREG} {each} model.json obs10.csv"
            for each in ("predict", "evaluate")
        }
        rows += compare(f"{BARE} obs10.csv", work, folder, few)

        for times, label in [
            (1, "`fit`, German style, 200 MB"),
            (10, "the same, ten times the rows"),
        ]:
            for each in ("obs", "shifted"):
                _repeat(folder, f"{each}.csv", f"{each}.de.csv", german=True, times=times)
            reference = f"{BARE} {files if times == 1 else long}"
            rows += compare(reference, {label: f"{fit} obs.de.csv shifted.de.csv"}, folder, few)

        size = 50 if settings.quick else 500
        causalreg.simulate(folder, graph="random", dimension=size, rows=40 * size, force=True)
        work = {"`fit`, 2 × 20,000 rows × 500 features": f"{fit} {files}"}
        rows += compare(f"{BARE} {files}", work, folder, few)

    imports = f"{PYTHON} -c 'import numpy, polars, typer, rich'"
    work = {"`fit`, the sample files (against the imports alone)": f"{fit} {files}"}
    rows += compare(imports, work, ROOT / "sample_data", many)
    return {"speed": table(["work", "seconds", "reference", "ratio", "peak MB"], rows)}


def run_wide(settings: Run) -> Tables:
    """The size of the paper's gene study. y is the sum of the first five features, plus noise."""
    features, sizes = (1100, (40, 80)) if settings.quick else (6169, (262, 1479))
    random, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, size, spread in zip(("obs.csv", "shifted.csv"), sizes, (1, 2), strict=True):
            values = spread * random.normal(size=(size, features))
            target = values[:, :5].sum(axis=1) + random.normal(size=size)
            frame(np.column_stack([values, target])).write_csv(folder / file, float_precision=6)
        for bound in ["2.2"] if settings.quick else ["2.2", "cv"]:
            command = f"{CAUSALREG} fit obs.csv shifted.csv -t y --l1 {bound} -o model.json"
            seconds, megabytes = measure(command, folder)
            model = causalreg.load(folder / "model.json")
            assert isinstance(model, causalreg.Result)
            sizes_by_name = {
                name: abs(value) for name, value in model.coefficients.items() if value
            }
            top = sorted(sizes_by_name, key=sizes_by_name.__getitem__)[-5:]
            found = [f"{model.l1:g}", len(sizes_by_name), ", ".join(sorted(top))]
            rows.append([f"`--l1 {bound}`", f"{seconds:.0f}", f"{megabytes:,.0f}", *found])
    headers = ["option", "seconds", "peak MB", "bound", "not zero", "the five largest"]
    return {"wide": table(headers, rows)}
