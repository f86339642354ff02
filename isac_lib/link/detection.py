"""What the sensing SINR buys: the chance that an energy detector finds the target.

The central processor adds up |ŷ|² over a window of T filtered samples. It knows the direction of
arrival and the noise power, and makes no use of the transmitted waveform. With Gaussian symbols
that sum, over the noise power, is Gamma(T) without a target and (1 + SINR) · Gamma(T) with one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc, gammainccinv

from isac_lib import checks
from isac_lib.link.simulation import Chain, chunks
from isac_lib.model import Design, squared
from isac_lib.problem import Problem
from isac_lib.threads import single_thread


@dataclass(frozen=True, kw_only=True)
class Detection:
    """The shares of `detect`'s trials in which the detector declared a target.

    Attributes:
        probability: with the target there.
        false_alarm: without it.
        naive_false_alarm: without it, had the threshold allowed for thermal noise alone.
    """

    probability: float
    false_alarm: float
    naive_false_alarm: float


def detection_probability(
    sensing_sinr: ArrayLike, *, false_alarm: float = 0.01, window: int = 1
) -> Any:
    """The closed form Q(T, τ / (1 + SINR)), where Q(T, τ) = `false_alarm` and T = `window`.

    Q is the regularised upper incomplete gamma function. `sensing_sinr` is linear, of any shape.
    """
    sinr = checks.numbers("sensing_sinr", sensing_sinr)
    checks.positive("sensing_sinr", sinr, "it is a linear ratio; was it given in dB?", or_zero=True)
    window = checks.count("window", window)
    return gammaincc(window, _threshold(false_alarm, window) / (1 + sinr))


@single_thread()
def detect(
    problem: Problem,
    solution: Design,
    *,
    false_alarm: float = 0.01,
    window: int = 1,
    trials: int = 20_000,
    seed: int = 0,
    quantiser: str = "gaussian",
) -> Detection:
    """Run the detector on `trials` simulated windows with the target, and as many without.

    The threshold is set for `false_alarm` over `window` samples. The uplink keeps its designed
    noise in both cases, as it cannot know whether a target is there. The other arguments are
    those of `simulate`.
    """
    chain = Chain(problem, solution, quantiser, seed)
    window, trials = checks.count("window", window), checks.count("trials", trials)
    threshold = _threshold(false_alarm, window)
    thermal = squared(chain.filter).sum() * problem.sensing_noise
    noise = thermal + squared(chain.filter) @ solution.ul_noise

    hits = alarms = naive_alarms = 0
    for size in chunks(trials):
        present, absent = np.zeros((2, size))
        for _ in range(window):
            _, sent = chain.transmit(size)
            present += squared(chain.at_processor(chain.at_target(sent)))
            absent += squared(chain.at_processor(np.zeros(size)))
        hits += int(np.sum(present > threshold * noise))
        alarms += int(np.sum(absent > threshold * noise))
        naive_alarms += int(np.sum(absent > threshold * thermal))
    return Detection(
        probability=hits / trials,
        false_alarm=alarms / trials,
        naive_false_alarm=naive_alarms / trials,
    )


def _threshold(false_alarm: float, window: int) -> float:
    """τ, in units of the noise power."""
    rate = checks.number("false_alarm", false_alarm)
    if not 0 < rate < 1:
        raise ValueError(f"false_alarm must be a probability above 0 and below 1, got {rate:g}")
    return gammainccinv(window, rate)
