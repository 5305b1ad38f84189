"""The pictures of the paper's experiments. Needs matplotlib, which is the extra `plot`."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from thetastream.estimation.answer.plot import BLUE, INK, ORANGE, STYLE
from thetastream.estimation.layout import Floats
from thetastream.simulation.experiments import PAPER_STEPS, Results, round_counts
from thetastream.simulation.systems import PAPER, PAPER_K0

GREEN, PURPLE = "#178a5a", "#9347c2"
_REFERENCE: dict[str, Any] = {"color": INK, "linestyle": (0, (4, 3)), "linewidth": 1}
_STYLE: dict[Any, Any] = STYLE | {"figure.figsize": (7.2, 4.4), "savefig.dpi": 130}
_ERROR = r"\Vert\hat\theta_k - \theta\Vert^2"


def save_figures(results: Results, folder: Path, suffix: str) -> Iterator[Path]:
    """Write each figure, and yield its path."""
    for name, draw in FIGURES.items():
        path = folder / f"{name}.{suffix}"
        with matplotlib.rc_context(_STYLE):
            figure = Figure()
            draw(figure.subplots(), results)
            figure.legend(loc="outside lower center", ncols=5, columnspacing=1.4)
            figure.savefig(path)
        yield path


def trajectory(axes: Axes, results: Results) -> None:
    for j, colour in enumerate((BLUE, ORANGE)):
        axes.plot(results.spao.k, results.trajectory[:, j], color=colour, label=_entry(j))
    _true_values(axes)
    axes.set(title="One run of the paper's algorithm", xlabel="$k$", ylabel="estimate")
    axes.margins(x=0.01)


def box_plots(axes: Axes, results: Results) -> None:
    counts = round_counts(int(results.counts[-1]))
    estimates = results.estimates["constant"][:, np.searchsorted(results.counts, counts)]
    places = np.arange(len(counts))
    for j, colour in enumerate((BLUE, ORANGE)):
        line = {"color": colour}
        axes.boxplot(
            estimates[:, :, j],
            positions=places + 0.36 * (j - 0.5),
            widths=0.3,
            label=_entry(j),
            patch_artist=True,
            boxprops={"facecolor": f"{colour}33", "edgecolor": colour},
            medianprops=line,
            whiskerprops=line,
            capprops=line,
            flierprops={"marker": ".", "markersize": 3, "markeredgecolor": colour},
        )
    _true_values(axes)
    axes.set_xticks(places, [f"{count:,}" for count in counts])
    axes.grid(visible=False, axis="x")
    axes.set(title=f"The estimate in {_runs(results)}", xlabel="observations", ylabel="estimate")


def almost_sure_rate(axes: Axes, results: Results) -> None:
    k = results.spao.k
    squared = np.square(results.trajectory - np.array(PAPER.theta)).sum(axis=1)
    axes.plot(k, k * squared / np.log(np.log(k)), color=BLUE, linewidth=0.8, label="one run")
    axes.set(title="Almost sure rate: this ratio stays bounded", xlabel="$k$", ylim=(0, None))
    axes.set_ylabel(rf"$k\,{_ERROR} \,/\, \ln\ln k$")


def mean_square_rate(axes: Axes, results: Results) -> None:
    k = _k(results)
    mean, margin = k * results.mean_squared_error("constant"), k * results.margin("constant")
    axes.plot(k, mean, color=BLUE, label=f"mean of {_runs(results)}")
    axes.fill_between(k, mean - margin, mean + margin, color=f"{BLUE}26", lw=0, label="95% band")
    axes.plot(k, k * results.bound, label="Cramér–Rao bound", **_REFERENCE)
    axes.set(title="Mean square rate: this product stays bounded", xlabel="$k$")
    axes.set_ylim(0, 1.1 * (mean + margin).max())
    axes.set_ylabel(rf"$k\,{_ERROR}$")


def gains(axes: Axes, results: Results) -> None:
    k = _k(results)
    axes.loglog(k, results.mean_squared_error("low gain"), color=ORANGE, label=r"$\beta = 1$")
    error = results.mean_squared_error("constant")
    axes.loglog(k, error, color=BLUE, label=r"$\beta = 20$")
    late = k[len(k) // 3 :]
    axes.loglog(late, 0.5 * error[-1] * k[-1] / late, label="slope of $1/k$", **_REFERENCE)
    axes.set(title="Too small a gain loses the $1/k$ rate", xlabel="$k$", ylabel=_mean(results))


def wrong_variance(axes: Axes, results: Results) -> None:
    k, wrong = _k(results), results.squared_errors("wrong variance")
    axes.loglog(k, wrong[0], color=ORANGE, linewidth=0.8, alpha=0.55, label="20 assumed, one run")
    axes.loglog(k, wrong.mean(axis=0), color=ORANGE, label=f"20 assumed, mean of {_runs(results)}")
    axes.loglog(k, results.mean_squared_error("constant"), color=BLUE, label="the true 25, mean")
    axes.set(title="With a wrong noise variance, the error levels off", xlabel="$k$")
    axes.set_ylabel(f"${_ERROR}$")


def step_rules(axes: Axes, results: Results) -> None:
    late = results.counts >= min(100, results.counts[-1] // 10)
    n = results.counts[late]
    for rule, colour in zip(PAPER_STEPS, (BLUE, ORANGE, PURPLE, GREEN), strict=True):
        ratio = (results.mean_squared_error(rule) / results.bound)[late]
        axes.loglog(n, ratio, color=colour, label=rule)
        # The margin of the mean's logarithm, which keeps the band above zero.
        spread = np.exp(results.margin(rule) / results.mean_squared_error(rule))[late]
        axes.fill_between(n, ratio / spread, ratio * spread, color=f"{colour}1f", lw=0)
    axes.axhline(1, label="Cramér–Rao bound", **_REFERENCE)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    axes.yaxis.set_major_formatter("{x:g}×")
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_title(f"The step rules against the bound: {_runs(results)}, with 95% bands")
    axes.set(xlabel="observations", ylabel="mean squared error ÷ bound")


def spao(axes: Axes, results: Results) -> None:
    k, w, psi = results.spao
    parts = [
        (w + psi, r"error $\hat\theta_k - \theta$", "#aab1bd", 0.8),
        (w, "averaged noise $w_k$", ORANGE, 0.8),
        (psi, r"remainder $\psi_k$", BLUE, 1.8),
    ]
    for values, label, colour, width in parts:
        axes.semilogx(k, values[:, 0], color=colour, linewidth=width, label=label)
    axes.axhline(0, **_REFERENCE)
    axes.set(title="SPAO: the error is averaged noise plus a smooth remainder", xlabel="$k$")
    axes.set_ylabel("first entry, one run")


FIGURES: dict[str, Callable[[Axes, Results], None]] = {
    "trajectory": trajectory,
    "box-plots": box_plots,
    "almost-sure-rate": almost_sure_rate,
    "mean-square-rate": mean_square_rate,
    "gains": gains,
    "wrong-variance": wrong_variance,
    "step-rules": step_rules,
    "spao": spao,
}


def _k(results: Results) -> Floats:
    return (results.counts + PAPER_K0).astype(np.float64)


def _entry(j: int) -> str:
    return rf"$\hat\theta_{{k,{j + 1}}}$"


def _runs(results: Results) -> str:
    return f"{len(results.estimates['constant']):,} runs"


def _mean(results: Results) -> str:
    return f"mean of ${_ERROR}$ over {_runs(results)}"


def _true_values(axes: Axes) -> None:
    for j, value in enumerate(PAPER.theta):
        axes.axhline(value, label=None if j else r"true $\theta$", **_REFERENCE)
