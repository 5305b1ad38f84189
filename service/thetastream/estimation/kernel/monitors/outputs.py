"""How the output has behaved, and how well it was predicted."""

from thetastream.estimation.kernel.compiler import inlined
from thetastream.estimation.kernel.elementary import flush
from thetastream.estimation.kernel.fit import Fit, Forecast, Sample
from thetastream.estimation.kernel.parts import Part, counter, stored

#: The share of ones is a mean over about this many observations.
_RECENT = 500
#: One prediction costs no more than a probability of 1e-15 would.
_WORST_LOSS = 34.5


class Outputs(Part, label="outputs"):
    #: The mean log loss of the predictions.
    log_loss: float = stored()
    #: The sum of s as a share of its highest level, and the recent mean of that share.
    ones: float = stored(low=0)
    recent_ones: float = stored(low=0)
    last_s: float = counter()
    #: How many runs of one s there have been.
    runs: float = counter()
    #: How many observations in a row had that s, and how many of them were expected to differ.
    run: float = counter()
    run_surprise: float = stored(low=0)

    fit: Fit
    sample: Sample


@inlined
def watch_output(outputs: Outputs, forecast: Forecast) -> None:
    s, share = outputs.sample.s, 1 / min(outputs.fit.count, outputs.fit.memory)
    outputs.log_loss += (
        outputs.sample.stands_for * share * (min(forecast.loss, _WORST_LOSS) - outputs.log_loss)
    )
    level, recent = s * outputs.sample.per_level, outputs.recent_ones
    outputs.ones += level
    outputs.recent_ones = flush(recent + max(share, 1 / _RECENT) * (level - recent))
    same = 1.0 if s == outputs.last_s else 0.0
    outputs.run = same * outputs.run + 1
    outputs.runs += outputs.run == 1
    outputs.run_surprise = same * outputs.run_surprise + forecast.weight * abs(forecast.residual)
    outputs.last_s = s
