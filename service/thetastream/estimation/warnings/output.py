"""An output that has stopped switching, or that switches without a miss."""

from thetastream.estimation.kernel.monitors.outputs import Outputs
from thetastream.estimation.readout import Readout
from thetastream.estimation.results import EstimateWarning

#: A run is a stuck output if it is this long, and this many of it should have differed: the first
#: pair, or the second. A long run that the inputs explain is no fault.
_STUCK = (200, 25), (1500, 10)
#: Correlated noise makes long runs of its own. Their surprise stays below this many times the
#: number of observations that are worth one.
_SURPRISE_OF_NOISE = 6
#: An output hardly switches if its rarer state has under this share, and under this count.
_RARE_SHARE, _RARE_COUNT = 1 / 200, 10


def saturated_output(readout: Readout) -> EstimateWarning | None:
    outputs, count = readout.part(Outputs), readout.count
    usual = _SURPRISE_OF_NOISE * (readout.noise_redundancy - 1)
    is_all_that_is_known = outputs.run >= min(count, max(_STUCK[1][0], 3 * readout.fit.memory))
    if is_all_that_is_known or any(
        outputs.run >= run and outputs.run_surprise > surprise + usual for run, surprise in _STUCK
    ):
        cause = f"has not changed in the last {int(outputs.run):,} observations"
    elif outputs.runs == 2 and count >= _STUCK[1][0] and not readout.is_separated:
        cause = "has switched only once, as if the rows were sorted by it"
    elif min(outputs.ones, count - outputs.ones) < min(_RARE_SHARE * count, _RARE_COUNT):
        cause = "has hardly ever switched"
    else:
        return None
    return EstimateWarning(
        code="saturated_output",
        message=f"{readout.output} {cause}, so there is little to learn from. Check the sensor and "
        "output.cut, or move the inputs or the threshold until it switches.",
    )


def separation(readout: Readout) -> EstimateWarning | None:
    if not readout.is_separated:
        return None
    return EstimateWarning(
        code="separation",
        message="The switch is so sharp that the inputs predict it without a miss. The switch "
        "point is known, but the slope is only bounded: it may be far steeper than θ says. To "
        "measure it, take more observations close to the switch point.",
    )
