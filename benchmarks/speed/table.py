"""Comparing two sides, and the rows that come of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median, median_low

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

    @classmethod
    def of(
        cls,
        measure: str,
        ours: Sequence[float],
        theirs: Sequence[float],
        units: tuple[str, str],
        *,
        least: float | None = None,
        most: float | None = None,
    ) -> "Row":
        """From each side's figure in each round. A unit has `{}` where its figure goes.

        The figures shown are those of the round with the median ratio, so all three agree.
        """
        ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
        middle = ratios.index(median_low(ratios))
        sides = zip(units, (ours, theirs), strict=True)
        first, second = (unit.format(figure(side[middle])) for unit, side in sides)
        return cls(measure, first, second, ratios, least, most)

    @property
    def met(self) -> bool:
        ratio = median(self.ratios)
        return (self.least or ratio) <= ratio <= (self.most or ratio)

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
    return Row.of(measure, *in_turns(ours, theirs), units, least=least, most=most)


def in_turns(*sides: Callable[[], float]) -> list[list[float]]:
    """Each side's figure in each round. Taking turns, all meet the same changes of the machine."""
    rounds = [[side() for side in sides] for _ in range(ROUNDS)]
    return [list(figures) for figures in zip(*rounds, strict=True)]


def figure(value: float) -> str:
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"
