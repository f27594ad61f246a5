"""Picks the features to show when there is no room for all."""

from causalreg_cli.results.parts import Point
from causalreg_cli.results.result import Result


def by_importance(result: Result, points: list[Point]) -> list[str]:
    """The features, by how far one standard deviation moves the prediction at these points."""

    def weight(name: str) -> float:
        return result.spread[name] * sum(abs(point.coefficients[name]) for point in points)

    return sorted(result.spread, key=weight, reverse=True)
