"""One figure for each kind of result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from causalreg_cli.report.formats import MODEL_NAMES, exact, number, short_names
from causalreg_cli.report.plots import look
from causalreg_cli.report.ranking import by_importance
from causalreg_cli.results.evaluation import Evaluation, FileRisk
from causalreg_cli.results.parts import Point
from causalreg_cli.results.result import Result

_MAX_FEATURES, _NAMED_LINES, _MAX_LINES, _MAX_PANELS = 50, 10, 200, 12


def draw(document: Result | Evaluation) -> Figure:
    if isinstance(document, Evaluation):
        return _evaluation(document)
    return {"fit": _fit, "path": _path, "cv": _cv}[document.kind](document)


def _fit(result: Result) -> Figure:
    names = list(result.coefficients)
    if len(names) > _MAX_FEATURES or result.l1 is not None:
        ranked = by_importance(result, [result.model])[:_MAX_FEATURES]
        names = [name for name in ranked if result.coefficients[name]] or ranked
    height = max(4.0, 1.2 + 0.24 * len(names))
    figure = Figure(figsize=(10, height))
    grid = figure.add_gridspec(2, 2, height_ratios=[4.0, height - 3.999], hspace=0)
    _coefficients(figure.add_subplot(grid[:, 0]), result, names)
    _worst_cases(figure.add_subplot(grid[0, 1] if height > 5 else grid[:, 1]), result)
    return figure


def _coefficients(axes: Axes, result: Result, names: list[str]) -> None:
    rows, spread = np.arange(len(names)), np.array([result.spread[name] for name in names])
    drawn = {
        key: spread * [point.coefficients[name] for name in names]
        for key, point in result.models.items()
    }
    extent = [0.0, *drawn["model"], *drawn["ols"]]
    if result.intervals:
        low, high = spread * np.transpose([result.intervals[name] for name in names])
        axes.hlines(rows, low, high, color=look.BLUE)
        extent += [*low, *high]
    # The causal Dantzig can be wild. Then it is pinned to the edge, so that the rest stays legible.
    reach = 0.6 * (max(extent) - min(extent))
    for offset, (key, values) in zip([0, -0.22, 0.22], drawn.items(), strict=True):
        style: dict[str, Any] = dict(look.MODELS[key], linestyle="", markersize=5)
        shown = np.clip(values, min(extent) - reach, max(extent) + reach)
        inside = shown == values
        axes.plot(shown[inside], rows[inside] + offset, label=MODEL_NAMES[key], **style)
        if not inside.all():
            hollow: dict[str, Any] = dict(style, markerfacecolor="white", label="off the scale")
            axes.plot(shown[~inside], rows[~inside] + offset, **hollow)
    axes.axvline(0, color=look.GREY, linewidth=0.8)
    axes.set_yticks(rows, list(map(look.label, names)))
    axes.locator_params(axis="x", nbins=6)
    axes.set_ylim(len(names) - 0.4, -0.6)
    some = f" ({len(names)} of {len(result.spread):,})" if len(names) < len(result.spread) else ""
    axes.set_title(
        f"Coefficients{some}{', with 95% intervals' if result.intervals else ''}", pad=22
    )
    axes.set_xlabel(f"predicted {look.label(result.target)}, per standard deviation")
    axes.legend(
        ncols=4, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, borderpad=0.2,
        handletextpad=0, columnspacing=0.6, fontsize=8.5,
    )  # fmt: skip


def _worst_cases(axes: Axes, result: Result) -> None:
    strengths = np.geomspace(min(0.1, result.strength / 2), max(10 * result.strength, 10), 200)
    curves = {key: result.worst_cases(key, strengths) for key in result.models}
    for key, curve in curves.items():
        axes.plot(strengths, curve, label=MODEL_NAMES[key], markersize=0, **look.MODELS[key])
    ahead = curves["model"] < curves["ols"] * (1 - 1e-9)
    if ahead[-1] and not ahead.all():
        first = np.flatnonzero(~ahead)[-1] + 1
        note = f"ahead of OLS from {float(f'{strengths[first]:.2g}'):g}"
        axes.plot(strengths[first], curves["model"][first], "ko", markersize=5, label=note)
    aim = f"--strength {result.strength:g}"
    axes.axvline(result.strength, color=look.GREY, linewidth=0.8, label=aim)
    axes.set_xscale("log")
    look.plain_ticks(axes.xaxis)
    look.risk_axis(axes, np.ravel(list(curves.values())).tolist(), "worst-case mean squared error")
    axes.set_xlabel("strength of the shift (1 is the one seen)")
    known = "held out" if result.model.cv else "in sample"
    axes.set_title(f"Worst case at λ = {exact(result.lambda_)}, {known}", pad=22)
    axes.legend()


def _path(result: Result) -> Figure:
    path = result.path or []
    figure = Figure(figsize=(8, 7))
    upper, lower = figure.subplots(2, 1)
    places = look.lambda_axis(upper, [point.lambda_ for point in path])
    ranked = by_importance(result, path)[:_MAX_LINES]
    named = [name for name in result.spread if name in ranked[:_NAMED_LINES]]
    for index, name in enumerate([*named, *ranked[_NAMED_LINES:]]):
        values = [point.coefficients[name] * result.spread[name] for point in path]
        style = look.line_style(index) | {"label": look.label(name)}
        if index >= len(named):
            others = f"{len(ranked) - len(named)} others" if index == len(named) else None
            style = {"color": "#bbbbbb", "linewidth": 0.7, "zorder": 1, "label": others}
        upper.plot(places, values, marker=_marker(path), **style)
    upper.axhline(0, color=look.GREY, linewidth=0.8)
    upper.set(title="Coefficients", xlabel="")
    upper.set_ylabel(f"predicted {look.label(result.target)},\nper standard deviation")
    _risk_paths(lower, result, path)
    for axes in (upper, lower):
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), handlelength=3)
    return figure


def _marker(points: Sequence[object]) -> str:
    """A line through a few points would suggest more than is known."""
    return "o" if len(points) < 10 else ""


def _risk_paths(axes: Axes, result: Result, path: list[Point]) -> None:
    places = look.lambda_axis(axes, [point.lambda_ for point in path])
    risks = [point.best_known_risk for point in path]
    curves = {
        f"worst case at strength {result.strength:g}": [risk.worst_case for risk in risks],
        "shifted": [risk.shifted for risk in risks],
        "observational": [risk.observational for risk in risks],
    }
    for index, (name, values) in enumerate(curves.items()):
        axes.plot(places, values, label=name, marker=_marker(path), **look.line_style(index))
    look.risk_axis(axes, np.ravel(list(curves.values())).tolist(), "mean squared error")
    axes.set_title(f"Risk, {'held out' if path[0].cv else 'in sample'}")


def _cv(result: Result) -> Figure:
    path, selection = result.path or [], result.selection
    assert selection is not None and selection.scores is not None
    figure = Figure(figsize=(7, 4.2))
    axes = figure.subplots()
    places = look.lambda_axis(axes, [point.lambda_ for point in path])
    scores, chosen = np.array(selection.scores), path.index(result.model)
    name = f"worst case at strength {result.strength:g}"
    name = "absolute risk difference" if selection.criterion == "risk-diff" else name
    axes.plot(places, scores, color=look.BLUE, marker=_marker(path), label=name)
    if selection.score_errors:
        low = np.maximum(scores - selection.score_errors, scores.min() / 3)
        high = scores + selection.score_errors
        axes.fill_between(
            places, low, high, color=look.SKY, alpha=0.3, lw=0, label="± 1 standard error"
        )
    axes.plot(places[chosen], scores[chosen], "ko", label=f"chosen: λ = {exact(result.lambda_)}")
    look.risk_axis(axes, selection.scores, "held-out score (lower is better)")
    axes.set_title(f"Cross-validation for {look.label(result.target)}")
    axes.legend()
    return figure


def _evaluation(evaluation: Evaluation) -> Figure:
    tests = evaluation.tests[:_MAX_PANELS]
    columns = min(len(tests), 2 if len(tests) == 4 else 3)
    rows = -(-len(tests) // columns)
    figure = Figure(figsize=(max(7, 4.6 * columns), 0.4 + 3.6 * rows))
    some = f" (the first {len(tests)} files)" if len(tests) < len(evaluation.tests) else ""
    figure.suptitle(f"Test error for {look.label(evaluation.target)}{some}", x=0.01, ha="left")
    names = short_names([test.file for test in tests])
    for index, (test, name) in enumerate(zip(tests, names, strict=True), start=1):
        axes = figure.add_subplot(rows, columns, index)
        (_test_path if test.path else _test_bars)(axes, test, evaluation.lambda_)
        axes.set_title(look.label(name))
    return figure


def _test_path(axes: Axes, test: FileRisk, chosen: float | None) -> None:
    lambdas = [point.lambda_ for point in test.path or ()]
    risks = [point.risk for point in test.path or ()]
    places, best = look.lambda_axis(axes, lambdas), int(np.argmin(risks))
    axes.plot(places, risks, color=look.BLUE, marker=_marker(risks), label="along the path")
    axes.axhline(test.risk.ols, color=look.ORANGE, linestyle="--", linewidth=1.2, label="OLS")
    hindsight = f"best: λ = {exact(lambdas[best])}"
    axes.plot(places[best], risks[best], "*", color=look.RED, markersize=14, label=hindsight)
    if chosen in lambdas:
        at = lambdas.index(chosen)
        axes.plot(places[at], risks[at], "ko", markersize=5, label=f"chosen: λ = {exact(chosen)}")
    look.risk_axis(axes, [*risks, test.risk.ols], "mean squared error")
    axes.legend()


def _test_bars(axes: Axes, test: FileRisk, chosen: float | None) -> None:
    """The result of `fit` holds three models and no path."""
    risks = vars(test.risk)
    names = [MODEL_NAMES[key] for key in risks]
    names[0] += f"\nλ = {exact(chosen or 0.0)}"
    colours = [look.MODELS[key]["color"] for key in risks]
    axes.bar_label(axes.bar(names, list(risks.values()), color=colours, width=0.6), fmt=number)
    axes.set_ylabel("mean squared error")
    axes.grid(axis="x", visible=False)
