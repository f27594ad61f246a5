"""The result of `evaluate`: a model's risk on new data, beside the baselines'."""

from dataclasses import dataclass
from typing import Literal

from causalreg_cli.errors import Alert
from causalreg_cli.results.document import Document


@dataclass(frozen=True)
class ModelRisks:
    """Mean squared errors. `model` is None for a path, which has chosen none."""

    model: float | None
    ols: float
    causal_dantzig: float


@dataclass(frozen=True)
class PathRisk:
    lambda_: float
    risk: float


@dataclass(frozen=True)
class FileRisk:
    file: str
    rows: int
    shift_strength: float | None
    risk: ModelRisks
    path: list[PathRisk] | None


@dataclass(frozen=True)
class Promise:
    """What the model's risk was expected to stay under, for shifts up to `strength`."""

    strength: float
    worst_case: float
    worst_case_upper: float | None


@dataclass(frozen=True, kw_only=True)
class Evaluation(Document):
    kind: Literal["evaluation"] = "evaluation"
    target: str
    lambda_: float | None
    promise: Promise | None
    tests: list[FileRisk]
    warnings: list[Alert]
    notes: list[str]
    version: str
