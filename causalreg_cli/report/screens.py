"""What each command shows in a terminal."""

import math

from causalreg_cli.errors import counted, listed
from causalreg_cli.options.groups import GRADIENT, METHODS
from causalreg_cli.report import sentences
from causalreg_cli.report.curve import text_curve
from causalreg_cli.report.formats import MODEL_NAMES, aligned, exact, number, short_names
from causalreg_cli.report.ranking import by_importance
from causalreg_cli.report.terminal import Screen
from causalreg_cli.results.evaluation import Evaluation
from causalreg_cli.results.parts import Point
from causalreg_cli.results.result import Result

_MAX_COEFFICIENTS, _MAX_PATH_FEATURES, _PATH_ROWS = 60, 20, 12
_EVERYTHING = "--csv and --json have them all."


def show(document: Result | Evaluation, screen: Screen) -> None:
    if isinstance(document, Evaluation):
        _evaluation(document, screen)
        return
    _opening(document, screen)
    if document.kind == "path":
        _path_risks(document, screen)
        _path_coefficients(document, screen)
    elif document.kind == "cv":
        _path_risks(document, screen)
        _curve(document, screen)
    else:
        _coefficients(document, screen)
        _risks(document, screen)
    screen.line(sentences.what_worst_case_means(document.strength))
    trade_off = sentences.trade_off(document) if document.chosen else None
    screen.paragraphs(filter(None, [trade_off, sentences.shift_found(document)]))


def _opening(result: Result, screen: Screen) -> None:
    screen.heading(f"Predicting {result.target} from {counted(len(result.spread), 'feature')}")
    every = [file for files in result.files for file in files]
    short = dict(zip(every, short_names(every), strict=True)).__getitem__
    facts = [
        (side, counted(rows, "row") + (f" from {listed(map(short, files), 3)}" if files else ""))
        for (side, rows), files in zip(vars(result.rows).items(), result.files, strict=True)
    ]
    if result.method != GRADIENT:
        facts.append(("method", f"{result.method}: {METHODS[result.method]}"))
    if result.l1 is not None:
        how = ", chosen by cross-validation" if result.options["l1"] == "cv" else ""
        facts.append(("l1 bound", exact(result.l1) + how))
    meaning = sentences.what_lambda_means(result)
    facts += (
        [("lambda", sentences.how_chosen(result)), ("", meaning)]
        if result.chosen
        else [("lambda", meaning)]
    )
    screen.facts(facts)


def _coefficients(result: Result, screen: Screen) -> None:
    model, ols, dantzig = result.models.values()
    names, footer = list(model.coefficients), []
    if result.l1 is not None:
        names = [name for name in by_importance(result, [model]) if model.coefficients[name]]
        if zeros := len(model.coefficients) - len(names):
            footer.append(f"Not shown: {counted(zeros, 'coefficient')} of exactly 0.")
    if len(names) > _MAX_COEFFICIENTS:
        footer.append(
            f"These are the {_MAX_COEFFICIENTS} weightiest of {len(names):,}; {_EVERYTHING}"
        )
        names = by_importance(result, [model])[:_MAX_COEFFICIENTS]

    intervals = result.intervals or {}
    own = [[model.coefficients[name], *intervals.get(name, ())] for name in names]
    write = aligned(max(map(abs, values)) for values in own)
    rows = [
        [name, *map(write, [*values, ols.coefficients[name], dantzig.coefficients[name]])]
        for name, values in zip(names, own, strict=True)
    ]
    bounds = ["95% from", "to"] if intervals else []
    if result.options["intercept"]:
        first, *others = (write(point.intercept) for point in (model, ols, dantzig))
        rows.append(["(intercept)", first, *[""] * len(bounds), *others])
    headers = ["feature", MODEL_NAMES["model"], *bounds, "OLS", MODEL_NAMES["causal_dantzig"]]
    screen.table("Coefficients", headers, rows)
    references = [f"{each.name}={each.levels[0]}" for each in result.columns if each.levels]
    footer += [f"Levels are measured against {listed(references)}."] if references else []
    for line in footer:
        screen.line(line)


def _risk_title(point: Point) -> str:
    return "Mean squared error, " + ("on held-out rows" if point.cv else "in sample (optimistic)")


def _risks(result: Result, screen: Screen) -> None:
    risks = {MODEL_NAMES[name]: point.best_known_risk for name, point in result.models.items()}
    rows = [
        [name, *map(number, (risk.observational, risk.shifted, risk.worst_case))]
        for name, risk in risks.items()
    ]
    screen.table(_risk_title(result.model), ["", "observational", "shifted", "worst case"], rows)


def _shown_points(result: Result) -> list[Point]:
    """Values given with `--lambda` and short grids are shown whole; a long grid is thinned."""
    path, options = result.path or [], result.options
    if options["lambda"] or len(path) <= 2 * _PATH_ROWS + 1:
        return path
    step = math.ceil(len(path) / _PATH_ROWS)
    ends = (path[-1], result.chosen)
    return [point for index, point in enumerate(path) if index % step == 0 or point in ends]


def _path_risks(result: Result, screen: Screen) -> None:
    points, rows = _shown_points(result), []
    by_difference = result.selection is not None and result.selection.criterion == "risk-diff"
    for point in points:
        risk = point.best_known_risk
        difference = point.cv.abs_difference if point.cv and by_difference else risk.difference
        values = map(number, (risk.observational, risk.shifted, difference, risk.worst_case))
        mark = ["chosen" if point is result.chosen else ""] if result.chosen else []
        rows.append([exact(point.lambda_), *values, *mark])
    middle = "|difference|" if by_difference else "difference"
    headers = ["lambda", "observational", "shifted", middle, "worst case", ""][: len(rows[0])]
    marked = points.index(result.chosen) if result.chosen else None
    screen.table(_risk_title(points[0]), headers, rows, names_first=False, marked=marked)
    if len(points) < len(result.path or ()):
        screen.line(f"These are {len(points)} of {len(result.path or ())} points; {_EVERYTHING}")


def _path_coefficients(result: Result, screen: Screen) -> None:
    points, names = _shown_points(result), list(result.spread)
    if len(names) > _MAX_PATH_FEATURES:
        names = by_importance(result, points)[:_MAX_PATH_FEATURES]
    columns = [(name, [point.coefficients[name] for point in points]) for name in names]
    if result.options["intercept"]:
        columns.append(("(intercept)", [point.intercept for point in points]))
    written = []
    for name, values in columns:
        typical = sorted(map(abs, values))[len(values) // 2]
        written.append((name, list(map(aligned([typical * 3]), values))))
    screen.columns("Coefficients", ("lambda", [exact(point.lambda_) for point in points]), written)
    if len(names) < len(result.spread):
        screen.line(
            f"These are the {len(names)} weightiest of {len(result.spread):,}; {_EVERYTHING}"
        )
    screen.line()


def _curve(result: Result, screen: Screen) -> None:
    selection, path = result.selection, result.path or []
    if selection and selection.scores and len(path) > 2:
        score = "|difference|" if selection.criterion == "risk-diff" else "worst case"
        screen.line()
        screen.heading(f"Held-out {score} along the path (lower is better; O is the choice)")
        ends = f"lambda {exact(path[0].lambda_)}", exact(path[-1].lambda_)
        for line in text_curve(selection.scores, path.index(result.model), ends):
            screen.line(line)
        screen.line()


def _evaluation(evaluation: Evaluation, screen: Screen) -> None:
    promise = evaluation.promise
    at = "" if evaluation.lambda_ is None else f", at lambda {exact(evaluation.lambda_)}"
    screen.heading(f"Predicting {evaluation.target} on new data{at}")
    headers = ["file", "rows", "shift strength"]
    headers += ["promised", "model"] if promise else []
    rows, names = [], short_names([test.file for test in evaluation.tests])
    for test, name in zip(evaluation.tests, names, strict=True):
        own = [promise.worst_case, test.risk.model] if promise else []
        strength = test.shift_strength and round(float(f"{test.shift_strength:.3g}"), 2)
        risks = map(number, [*own, test.risk.ols, test.risk.causal_dantzig])
        rows.append([name, f"{test.rows:,}", "-" if strength is None else f"{strength:g}", *risks])
    screen.table("Mean squared error", [*headers, "OLS", MODEL_NAMES["causal_dantzig"]], rows)
    screen.line("Shift strength: 1 is that of the shifted files, pooled. It tends to read high.")
    closing = [*map(sentences.verdict, evaluation.tests, names), sentences.promised(evaluation)]
    screen.paragraphs(filter(None, closing))
