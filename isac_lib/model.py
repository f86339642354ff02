"""The signal model of Section II: what a design achieves, by the original formulas of (P1)."""

from dataclasses import dataclass

import numpy as np

from isac_lib.problem import Problem

CONSTRAINT_TOLERANCE = 1e-8


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Design:
    """Beamformers and compression noise, with what they achieve.

    Attributes:
        beamformers: (N, K). Column k is w_k, in √W.
        dl_noise: (N,), q_n^dl in watts.
        ul_noise: (M,), q_m^ul in watts.
        power: Tr R in watts, compression noise included.
        echo_power: bᴴRb in watts.
        user_sinr: (K,), achieved, linear.
        sensing_sinr: achieved behind the MVDR filter, linear.
        dl_rates: (N,), R_n^dl in bits per complex sample.
        ul_rates: (M,), R_m^ul likewise.
    """

    beamformers: np.ndarray
    dl_noise: np.ndarray
    ul_noise: np.ndarray
    power: float
    echo_power: float
    user_sinr: np.ndarray
    sensing_sinr: float
    dl_rates: np.ndarray
    ul_rates: np.ndarray


def squared(values: np.ndarray) -> np.ndarray:
    """|·|², entry by entry."""
    return np.abs(values) ** 2


def steering_vector(antennas: int, angle: float | np.ndarray) -> np.ndarray:
    """a(θ), of unit norm, for a half-wavelength line array; θ in radians from the array's axis.

    The shape is that of `angle`, then (antennas,).
    """
    phases = np.multiply.outer(np.cos(angle), np.arange(antennas))
    return np.exp(-1j * np.pi * phases) / np.sqrt(antennas)


def receive_filter(problem: Problem, ul_noise: np.ndarray, angle: float) -> np.ndarray:
    """The MVDR filter u = (Q_ul + σ_z² I)⁻¹ a_r, (M,), for an echo from `angle` in radians."""
    return steering_vector(problem.rx_antennas, angle) / (ul_noise + problem.sensing_noise)


def fronthaul_rate(signal: np.ndarray | float, noise: np.ndarray) -> np.ndarray:
    """log₂(1 + signal / noise), the bits of a Gaussian test channel; silence costs none."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(signal > 0, np.log1p(signal / noise) / np.log(2), 0.0)


def evaluate(
    problem: Problem,
    beamformers: np.ndarray,
    dl_noise: np.ndarray | None = None,
    ul_noise: np.ndarray | None = None,
) -> Design:
    """What `beamformers` (N, K) achieve. Noise left out is the least that the links allow."""
    channels, target = problem.channels, problem.target_channel
    sent = squared(beamformers).sum(axis=1)
    if dl_noise is None:
        dl_noise = problem.dl_noise_factor * sent  # Proposition 2

    gains = squared(channels.conj().T @ beamformers)
    wanted = gains.diagonal().copy()
    np.fill_diagonal(gains, 0)
    unwanted = gains.sum(axis=1) + dl_noise @ squared(channels) + problem.user_noise

    echo = float(squared(target.conj() @ beamformers).sum() + squared(target) @ dl_noise)
    heard = echo / problem.rx_antennas + problem.sensing_noise
    if ul_noise is None:
        ul_noise = np.full(problem.rx_antennas, problem.ul_noise_factor * heard)  # Proposition 1

    return Design(
        beamformers=beamformers,
        dl_noise=dl_noise,
        ul_noise=ul_noise,
        power=float(sent.sum() + dl_noise.sum()),
        echo_power=echo,
        user_sinr=wanted / unwanted,
        # The MVDR filter gains a_rᴴ(Q_ul + σ_z² I)⁻¹a_r, and every |a_r,m|² is 1/M.
        sensing_sinr=echo * float(np.mean(1 / (ul_noise + problem.sensing_noise))),
        dl_rates=fronthaul_rate(sent, dl_noise),
        ul_rates=fronthaul_rate(heard, ul_noise),
    )


def violations(
    problem: Problem, design: Design, tolerance: float = CONSTRAINT_TOLERANCE
) -> tuple[str, ...]:
    """The constraints of (P1) that `design` misses by more than a relative `tolerance`."""

    def carried(rates: np.ndarray, bits: float, factor: float) -> bool:
        # Past some 1,000 bits the designed noise underflows, and the link is as good as ideal.
        return factor < 1e-200 or bool((rates <= bits + tolerance * min(bits, 1)).all())

    holds = {
        "user SINR": (design.user_sinr >= problem.user_sinr * (1 - tolerance)).all(),
        "sensing SINR": design.sensing_sinr >= problem.sensing_sinr * (1 - tolerance),
        "downlink rate": carried(design.dl_rates, problem.dl_bits, problem.dl_noise_factor),
        "uplink rate": carried(design.ul_rates, problem.ul_bits, problem.ul_noise_factor),
    }
    return tuple(name for name, met in holds.items() if not met)
