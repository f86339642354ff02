"""One instance of the paper's problem (P1), and the constants that follow from it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from isac_lib import checks
from isac_lib.units import span, to_db, to_dbm


def noise_factor(bits: float) -> float:
    """1 / (2^C − 1): compression noise per watt of signal on a link of C bits a sample."""
    exponent = -bits * math.log(2)
    return math.exp(exponent) / -math.expm1(exponent)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Problem:
    """Least transmit power that meets every SINR target through both fronthaul links.

    Arrays are copied and read-only. Use `dataclasses.replace` to change a field.

    Attributes:
        channels: (N, K). Column k is h_k, and user k receives h_kᴴx.
        target_channel: (N,), b = Σ_gᴴ a_t. The echo's power is bᴴRb.
        rx_antennas: M.
        user_sinr: Γ_k > 0, linear; one number or (K,).
        sensing_sinr: Γ_s, linear; 0 turns sensing off.
        user_noise: σ_v² in watts; one number or (K,).
        sensing_noise: σ_z² in watts.
        dl_bits: C^dl in bits per complex sample and antenna; inf is an ideal link.
        ul_bits: C^ul, likewise.
    """

    channels: np.ndarray
    target_channel: np.ndarray
    rx_antennas: int
    user_sinr: Any
    sensing_sinr: float
    user_noise: Any
    sensing_noise: float
    dl_bits: float
    ul_bits: float

    def __post_init__(self) -> None:
        channels = checks.numbers("channels", self.channels, complex)
        target = checks.vector("target_channel", self.target_channel, complex)
        _check_shapes(channels, target)
        ratio = "it is a linear ratio; was it given in dB? Use from_db"
        watts = "it is in watts; was it given in dBm? Use from_dbm"
        bits = "a link without capacity carries nothing; inf is an ideal link"

        def per_user(name: str, hint: str) -> Any:
            value = checks.one_or_each(name, getattr(self, name), channels.shape[1], "user")
            return checks.positive(name, value, hint)

        sensing_sinr = checks.number("sensing_sinr", self.sensing_sinr)
        checks.store(
            self,
            channels=channels,
            target_channel=target,
            rx_antennas=checks.count("rx_antennas", self.rx_antennas),
            user_sinr=per_user("user_sinr", ratio),
            sensing_sinr=checks.positive("sensing_sinr", sensing_sinr, ratio, or_zero=True),
            user_noise=per_user("user_noise", watts),
            sensing_noise=checks.positive_number("sensing_noise", self.sensing_noise, watts),
            dl_bits=checks.positive_number("dl_bits", self.dl_bits, bits, allow=math.inf),
            ul_bits=checks.positive_number("ul_bits", self.ul_bits, bits, allow=math.inf),
        )

    @property
    def antennas(self) -> int:
        """N, over all transmitters."""
        return self.channels.shape[0]

    @property
    def users(self) -> int:
        """K."""
        return self.channels.shape[1]

    @property
    def dl_noise_factor(self) -> float:
        """α, defined under (P2)."""
        return noise_factor(self.dl_bits)

    @property
    def ul_noise_factor(self) -> float:
        """β, defined in Proposition 1."""
        return noise_factor(self.ul_bits)

    @property
    def echo_floor(self) -> float:
        """Γ̃_s of (P2): the echo power in watts that meets Γ_s, or inf if none does."""
        beta = self.ul_noise_factor
        room = self.rx_antennas - self.sensing_sinr * beta
        if room <= 0:
            return math.inf
        return self.rx_antennas * self.sensing_sinr * (1 + beta) * self.sensing_noise / room

    def __repr__(self) -> str:
        sensing = span(to_db(self.sensing_sinr), "dB") if self.sensing_sinr else "off"
        return (
            f"Problem: N = {self.antennas} transmit antennas, K = {self.users} users, "
            f"M = {self.rx_antennas} receive antennas\n"
            f"  SINR targets  users {span(to_db(self.user_sinr), 'dB')}, sensing {sensing}\n"
            f"  noise         users {span(to_dbm(self.user_noise), 'dBm')}, "
            f"sensing {span(to_dbm(self.sensing_noise), 'dBm')}\n"
            f"  fronthaul     {self.dl_bits:.4g} bits a sample down, {self.ul_bits:.4g} up"
        )


def _check_shapes(channels: np.ndarray, target: np.ndarray) -> None:
    if channels.ndim != 2:
        hint = "pick one drop" if channels.ndim > 2 else "for one user, pass h[:, None]"
        raise ValueError(f"channels must be (antennas, users), got shape {channels.shape}: {hint}")
    if len(channels) != len(target):
        hint = "both need one row per transmit antenna"
        if channels.shape[1] == len(target):
            hint = "channels looks transposed; for the H of y = Hx, pass H.conj().T"
        raise ValueError(
            f"channels has shape {channels.shape}, but target_channel has {len(target)} entries: "
            + hint
        )


def check_problem(problem: Any) -> None:
    """Refuse anything but a `Problem` at a public entry."""
    if not isinstance(problem, Problem):
        hint = ": call its draw(seed) first" if hasattr(problem, "draw") else ""
        raise ValueError(f"problem must be a Problem, got a {type(problem).__name__}{hint}")
