"""Comparing two sides, and the rows that come of it."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

ROUNDS = 5
HEADER = "| measure | thetastream | against | ratio | range | target | |\n" + "| --- " * 7 + "|"


@dataclass
class Row:
    measure: str
    ours: str
    theirs: str
    ratios: list[float]
    #: The least and the most that the ratio may be.
    least: float | None = None
    most: float | None = None

    @property
    def met(self) -> bool:
        ratio = median(self.ratios)
        return (self.least or 0) <= ratio <= (self.most or ratio)

    def __str__(self) -> str:
        target = f"≥ {self.least:g}" if self.least else f"≤ {self.most:g}" if self.most else ""
        low, high = figure(min(self.ratios)), figure(max(self.ratios))
        cells = [self.measure, self.ours, self.theirs, figure(median(self.ratios))]
        cells += ["" if len(self.ratios) == 1 else f"{low} to {high}", target]
        return "| " + " | ".join([*cells, target and ("met" if self.met else "MISSED")]) + " |"


def compare(
    measure: str,
    ours: Callable[[], float],
    theirs: Callable[[], float],
    units: tuple[str, str],
    *,
    least: float | None = None,
    most: float | None = None,
) -> Row:
    """Run the two sides in turn. Each unit has `{}` where its figure goes."""
    pairs = [(ours(), theirs()) for _ in range(ROUNDS)]
    sides = zip(units, zip(*pairs, strict=True), strict=True)
    first, second = (unit.format(figure(median(side))) for unit, side in sides)
    return Row(measure, first, second, [a / b for a, b in pairs], least, most)


def figure(value: float) -> str:
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"
