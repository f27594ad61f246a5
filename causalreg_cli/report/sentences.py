"""The conclusions, in words for someone who has not read the paper."""

from causalreg_cli.errors import counted, listed
from causalreg_cli.options.groups import GRADIENT
from causalreg_cli.report.formats import compared, exact, number
from causalreg_cli.results.evaluation import Evaluation, FileRisk
from causalreg_cli.results.result import Result


def how_chosen(result: Result) -> str:
    selection, value = result.selection, exact(result.lambda_)
    if selection is None:
        return f"{value}, as given"
    how = f"{selection.folds}-fold cross-validation"
    if selection.holdout is not None:
        how = f"holding out {selection.holdout:.0%} of the rows"
    times = f", {selection.repeats} times over" if selection.repeats > 1 else ""
    return f"{value}, chosen by {how}{times}"


def what_lambda_means(result: Result) -> str:
    if result.l1 is not None:
        return "0 fits the data best; 1 is steadiest under the shift"
    if result.method == GRADIENT:
        return "0 is least squares (OLS); 1 is the causal Dantzig"
    return "0 is least squares (OLS); more is steadier under the shift"


def what_worst_case_means(strength: float) -> str:
    return (
        f"Worst case: the same kind of shift, up to {strength:g} times as strong in variance "
        f"({strength**0.5:.3g} times in size). Set that with --strength."
    )


def trade_off(result: Result) -> str:
    """What the model buys and what it costs, against OLS."""
    own, ols = result.model.best_known_risk, result.baselines.ols.best_known_risk
    upper = result.worst_case_upper
    limit = (
        "" if upper is None else f" Allowing for noise, its worst case may reach {number(upper)}."
    )
    if own.difference < 0:
        limit = f" The shift seemed to add no error, so that worst case is hopeful.{limit}"
    if result.lambda_ == 0 and result.l1 is None:
        why = ": no other lambda scored better on held-out rows" if result.selection else ""
        return f"This model is OLS{why}.{limit}"
    worst, today = (
        compared(own.worst_case, ols.worst_case),
        compared(own.observational, ols.observational),
    )
    if own.worst_case > 1.005 * ols.worst_case:
        return (
            f"OLS does better in the worst case: this model's error there is {worst} OLS's. On "
            f"data like the observational, it is {today} OLS's.{limit}"
        )
    price = "The price: on" if own.observational > 1.005 * ols.observational else "On"
    return (
        f"In the worst case, this model's error is {worst} OLS's. {price} data like the "
        f"observational, its error is {today} OLS's.{limit}"
    )


def shift_found(result: Result) -> str | None:
    """What moved, and what may be read into the coefficients. Never 'causal' without its 'if'."""
    diagnostics, shift = result.diagnostics, result.shift
    if diagnostics is None or shift is None:
        return None
    most = f", most of all {listed(shift.moved[:3])}" if shift.moved else ""
    if diagnostics.full_rank:
        moved = f"The shift moved the features in every direction{most}."
        moved = moved if shift.rank > 1 else "The shift clearly moved the feature."
    elif diagnostics.directions:
        moved = (
            f"The shift clearly moved the features in {diagnostics.directions} of "
            f"{counted(shift.rank, 'direction')}{most}; the worst case covers no others."
        )
    else:
        return (
            "No clear shift was found in the features. So the worst case is a rough guide, and "
            "the causal Dantzig is not pinned down: read no effect into it."
        )
    if diagnostics.target_shifted:
        return (
            f"{moved} It also seems to act on {result.target} directly, so none of these "
            "coefficients is a causal effect."
        )
    if not diagnostics.full_rank:
        return f"{moved} That is too little to pin down the causal Dantzig: read no effect into it."
    return (
        f"{moved} The causal Dantzig estimates causal effects only if the shift did not act on "
        f"{result.target} directly, which the data cannot show."
    )


def promised(evaluation: Evaluation) -> str | None:
    promise = evaluation.promise
    if promise is None:
        return None
    upper = promise.worst_case_upper
    limit = "" if upper is None else f" ({number(upper)}, allowing for noise)"
    return (
        f"The model promised an error of at most {number(promise.worst_case)}{limit} for the kind "
        f"of shift seen in training, up to a strength of {promise.strength:g}."
    )


def verdict(test: FileRisk, name: str) -> str:
    own, ols = test.risk.model, test.risk.ols
    words = []
    if own is not None:
        if abs(own - ols) <= 1e-9 * ols:
            words.append(f"On {name}, the model and OLS did equally well.")
        elif own > ols:
            words.append(
                f"On {name}, OLS did better: the model's error is {compared(own, ols)} OLS's."
            )
        else:
            words.append(
                f"On {name}, the model did better: its error is {compared(own, ols)} OLS's."
            )
    if test.path:
        best = min(test.path, key=lambda point: point.risk)
        where = "In hindsight" if words else f"On {name}"
        words.append(f"{where}, lambda {exact(best.lambda_)} was best, with {number(best.risk)}.")
    return " ".join(words)
