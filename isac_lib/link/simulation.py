"""Send samples through the whole system of Section II, and measure what arrives."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isac_lib import checks
from isac_lib.link.quantiser import QUANTISERS, Fronthaul, gaussian
from isac_lib.model import Design, receive_filter, squared, steering_vector
from isac_lib.problem import Problem, check_problem
from isac_lib.threads import single_thread
from isac_lib.units import span, to_db, to_dbm

_LEVELS = {"qpsk": 2, "16qam": 4, "64qam": 8}  # on each of I and Q
_CHUNK = 2000  # samples held at a time
_ARRIVAL_ANGLE = 1.0  # any will do: the angle only turns each antenna's phase


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Measurement:
    """What `simulate` measured. SINRs are linear; entropies are in bits per complex sample.

    Attributes:
        symbols: how many each user was sent.
        power: the mean power of the transmitted samples, in watts.
        user_sinr: (K,), the power of the wanted samples over that of all else received.
        sensing_sinr: the same for the echo, behind the receive filter.
        fitted_user_sinr: (K,), as a receiver finds it that must fit its gain to the symbols sent.
            It is noisier than `user_sinr` below 0 dB.
        fitted_sensing_sinr: likewise, fitted to the waveform that reached the target.
        constellation: (K, up to 2000), each user's first samples, divided by its gain.
        dl_entropy: (N,), of the indices given the dither: the rate that a real link needs.
            It is inf on an ideal link, 0 on a silent one, and None for the Gaussian test channel.
        ul_entropy: (M,), likewise.
        dl_plain_entropy: (N,), of the indices alone: the rate if the coder ignores the dither.
        ul_plain_entropy: (M,), likewise.
    """

    symbols: int
    power: float
    user_sinr: np.ndarray
    sensing_sinr: float
    fitted_user_sinr: np.ndarray
    fitted_sensing_sinr: float
    constellation: np.ndarray
    dl_entropy: np.ndarray | None
    ul_entropy: np.ndarray | None
    dl_plain_entropy: np.ndarray | None
    ul_plain_entropy: np.ndarray | None

    def __repr__(self) -> str:
        text = (
            f"Measurement over {self.symbols:,} symbols: {to_dbm(self.power):.2f} dBm\n"
            f"  SINR          users {span(to_db(self.user_sinr), 'dB')}, "
            f"sensing {span(to_db(self.sensing_sinr), 'dB')}"
        )
        if self.dl_entropy is not None and self.ul_entropy is not None:
            down, up = self.dl_entropy.max(), self.ul_entropy.max()
            text += f"\n  entropy       at most {down:.2f} bits a sample down, {up:.2f} up"
        return text


class Chain:
    """The signal path that `simulate` and `detect` share. Arrays have one column per sample."""

    def __init__(self, problem: Problem, design: Design, quantiser: str, seed: int) -> None:
        _check_design(problem, design)
        checks.choice("quantiser", quantiser, QUANTISERS)
        self.problem, self.design = problem, design
        self.rng = np.random.default_rng(checks.count("seed", seed, least=0))
        self.downlink = Fronthaul(design.dl_noise, quantiser, self.rng)
        self.uplink = Fronthaul(design.ul_noise, quantiser, self.rng)
        self.arrival = steering_vector(problem.rx_antennas, _ARRIVAL_ANGLE)
        weights = receive_filter(problem, design.ul_noise, _ARRIVAL_ANGLE)
        self.filter = weights / np.vdot(self.arrival, weights)  # passes the echo with gain 1

    def transmit(self, size: int, modulation: str = "gaussian") -> tuple[np.ndarray, np.ndarray]:
        """Symbols s of unit power, (K, size), and what the antennas send for them, x̄ (N, size)."""
        if modulation == "gaussian":
            data = gaussian(self.rng, np.ones(self.problem.users), size)
        else:
            levels = np.arange(1 - _LEVELS[modulation], _LEVELS[modulation], 2)
            levels = levels / np.sqrt(2 * np.mean(levels**2))
            data = self.rng.choice(levels, (self.problem.users, 2 * size)).view(complex)
        return data, self.downlink.carry(self.design.beamformers @ data)

    def at_users(self, sent: np.ndarray) -> np.ndarray:
        """y_k = h_kᴴx̄ + v_k, (K, size)."""
        noise = np.broadcast_to(self.problem.user_noise, self.problem.users)
        return self.problem.channels.conj().T @ sent + gaussian(self.rng, noise, sent.shape[1])

    def at_target(self, sent: np.ndarray) -> np.ndarray:
        """The echo bᴴx̄, (size,)."""
        return self.problem.target_channel.conj() @ sent

    def at_processor(self, echo: np.ndarray) -> np.ndarray:
        """ŷ = uᴴȳ, (size,), where ȳ is a_r · echo + z after the uplink."""
        noise = np.full(self.problem.rx_antennas, self.problem.sensing_noise)
        heard = np.outer(self.arrival, echo) + gaussian(self.rng, noise, len(echo))
        return self.filter.conj() @ self.uplink.carry(heard)


def chunks(total: int) -> Iterator[int]:
    """Sizes that add up to `total`, each small enough to hold."""
    return (min(_CHUNK, total - start) for start in range(0, total, _CHUNK))


@single_thread()
def simulate(
    problem: Problem,
    solution: Design,
    *,
    symbols: int = 200_000,
    seed: int = 0,
    quantiser: str = "gaussian",
    modulation: str = "gaussian",
) -> Measurement:
    """Precode, compress, propagate, compress and filter random symbols; measure each SINR.

    An SINR is a ratio of two sample powers: the wanted stream, passed alone through precoder and
    channel, over the rest of what was received. Its standard error is about 6.1 / √symbols dB
    whatever the SINR. Memory does not grow with `symbols`.

    Args:
        problem: gives the channels and the thermal noise.
        solution: a `Solution` or `Verdict`. Only its beamformers and compression noise are read.
        symbols: how many to send to each user.
        seed: one seed gives one result.
        quantiser: "gaussian", the paper's test channel, or "uniform", with subtractive dither.
        modulation: "gaussian", as the paper's rates assume, or "qpsk", "16qam" or "64qam".
    """
    chain = Chain(problem, solution, quantiser, seed)
    symbols = checks.count("symbols", symbols, least=2)
    checks.choice("modulation", modulation, ("gaussian", *_LEVELS))
    gains = (problem.channels.conj() * solution.beamformers).sum(axis=0)[:, None]

    # One entry per user, then one for the echo.
    signal, rest = np.zeros((2, problem.users + 1))
    overlap = np.zeros(problem.users + 1, complex)
    energy, constellation = 0.0, None
    for size in chunks(symbols):
        data, sent = chain.transmit(size, modulation)
        echo = chain.at_target(sent)
        wanted = np.vstack([gains * data, echo])
        received = np.vstack([chain.at_users(sent), chain.at_processor(echo)])
        unwanted = received - wanted
        signal += squared(wanted).sum(axis=1)
        rest += squared(unwanted).sum(axis=1)
        overlap += (wanted.conj() * unwanted).sum(axis=1)
        energy += np.vdot(sent, sent).real
        if constellation is None:
            constellation = received[:-1] / np.where(gains == 0, 1, gains)

    # Least squares moves the part of the rest that lies along the wanted samples over to them.
    moved = overlap / np.where(signal > 0, signal, 1)
    fitted = signal * squared(1 + moved) / (rest - signal * squared(moved))
    assert constellation is not None
    return Measurement(
        symbols=symbols,
        power=float(energy / symbols),
        user_sinr=signal[:-1] / rest[:-1],
        sensing_sinr=float(signal[-1] / rest[-1]),
        fitted_user_sinr=fitted[:-1],
        fitted_sensing_sinr=float(fitted[-1]),
        constellation=constellation,
        dl_entropy=chain.downlink.entropy(given_dither=True),
        ul_entropy=chain.uplink.entropy(given_dither=True),
        dl_plain_entropy=chain.downlink.entropy(given_dither=False),
        ul_plain_entropy=chain.uplink.entropy(given_dither=False),
    )


def _check_design(problem: Problem, design: Design) -> None:
    check_problem(problem)
    if not isinstance(design, Design):
        raise ValueError(
            f"solution must come from solve or verify, got a {type(design).__name__}: "
            "for your own beamformers, pass verify(problem, beamformers)"
        )
    have = (*design.beamformers.shape, len(design.ul_noise))
    need = (*problem.channels.shape, problem.rx_antennas)
    if have != need:
        raise ValueError(f"solution is for (N, K, M) = {have}, but problem has {need}")
