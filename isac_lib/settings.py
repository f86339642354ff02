"""From an engineer's units (dB, dBm, Mbps, degrees) and given channels to a `Problem`."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isac_lib import checks
from isac_lib.model import steering_vector
from isac_lib.problem import Problem
from isac_lib.units import from_db, from_dbm


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """Everything in a problem but its channels. The defaults are the paper's.

    Attributes:
        rx_antennas: M.
        user_sinr_db: Γ_k; one number, or one per user.
        sensing_sinr_db: Γ_s; -inf turns sensing off.
        dl_capacity_mbps: C^dl of each transmit antenna; inf is an ideal link.
        ul_capacity_mbps: C^ul of each receive antenna, likewise.
        bandwidth: in Hz, which is also the rate of complex samples.
        noise_density_dbm: in one hertz, at the users and at the sensing receiver.
        noise_dbm: noise power over the whole band; if given, it overrides the density.
    """

    rx_antennas: int = 32
    user_sinr_db: Any = 10.0
    sensing_sinr_db: float = 10.0
    dl_capacity_mbps: float = 30.0
    ul_capacity_mbps: float = 30.0
    bandwidth: float = 10e6
    noise_density_dbm: float = -174.0
    noise_dbm: float | None = None

    def _check_settings(self, users: int) -> None:
        sinr = checks.one_or_each("user_sinr_db", self.user_sinr_db, users, "user")
        checks.store(
            self,
            rx_antennas=checks.count("rx_antennas", self.rx_antennas),
            user_sinr_db=tuple(sinr.tolist()) if np.ndim(sinr) else sinr,
            sensing_sinr_db=checks.number("sensing_sinr_db", self.sensing_sinr_db, allow=-math.inf),
            bandwidth=checks.positive_number("bandwidth", self.bandwidth, "it is in Hz"),
            noise_density_dbm=checks.number("noise_density_dbm", self.noise_density_dbm),
        )
        if self.noise_dbm is not None:
            checks.store(self, noise_dbm=checks.number("noise_dbm", self.noise_dbm))
        hint = "a link without capacity carries nothing; inf is an ideal link"
        for name in ("dl_capacity_mbps", "ul_capacity_mbps"):
            capacity = checks.positive_number(name, getattr(self, name), hint, allow=math.inf)
            checks.store(self, **{name: capacity})

    def _problem(self, channels: np.ndarray, target_channel: np.ndarray) -> Problem:
        noise = from_dbm(self.noise_density_dbm) * self.bandwidth
        if self.noise_dbm is not None:
            noise = from_dbm(self.noise_dbm)
        return Problem(
            channels=channels,
            target_channel=target_channel,
            rx_antennas=self.rx_antennas,
            user_sinr=from_db(self.user_sinr_db),
            sensing_sinr=from_db(self.sensing_sinr_db),
            user_noise=noise,
            sensing_noise=noise,
            dl_bits=self.dl_capacity_mbps * 1e6 / self.bandwidth,
            ul_bits=self.ul_capacity_mbps * 1e6 / self.bandwidth,
        )


def target_channel(tx_antennas: int, angles: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """b = Σ_gᴴ a_t, (L·N_t,), from the angles θ_t,l in radians and the complex g_l, both (L,)."""
    return (gains.conj()[:, None] * steering_vector(tx_antennas, angles)).ravel()


@dataclass(frozen=True, kw_only=True, eq=False)
class ChannelDrops(Settings):
    """Your own channels and a target, with the fields of `Settings`. `sweep` takes it.

    Attributes:
        channels: (N, K) or (drops, N, K), as `load_channels` gives them. The N antennas are
            those of L equal transmitters, one after another.
        target_angles_deg: (L,), θ_t,l from each array's axis; 90 is broadside.
        target_gains_db: |g_l|² of the path transmitter → target → receiver; one number or (L,).
        target_phases_deg: the phase of g_l; one number or (L,).
    """

    channels: np.ndarray = field(repr=False)
    target_angles_deg: Any
    target_gains_db: Any
    target_phases_deg: Any = 0.0

    def __post_init__(self) -> None:
        channels = checks.numbers("channels", self.channels, complex)
        if channels.ndim not in (2, 3):
            raise ValueError(f"channels must be (N, K) or (drops, N, K), got {channels.shape}")
        angles = checks.vector("target_angles_deg", self.target_angles_deg)
        if channels.shape[-2] % len(angles):
            raise ValueError(
                f"target_angles_deg has {len(angles)} entries, one per transmitter, but the "
                f"{channels.shape[-2]} antennas of channels do not split evenly among them: "
                "is channels transposed?"
            )
        checks.store(self, channels=channels, target_angles_deg=angles)
        for name in ("target_gains_db", "target_phases_deg"):
            value = checks.one_or_each(name, getattr(self, name), len(angles), "transmitter")
            checks.store(self, **{name: value})
        self._check_settings(channels.shape[-1])

    def __len__(self) -> int:
        return len(self.channels) if self.channels.ndim == 3 else 1

    def problem(self, drop: int = 0) -> Problem:
        """The `Problem` of one drop, counted from 0."""
        drop = checks.count("drop", drop, least=0)
        if drop >= len(self):
            raise ValueError(f"drop must be below {len(self)}, the number of drops, got {drop}")
        channels = self.channels[drop] if self.channels.ndim == 3 else self.channels
        angles = np.radians(self.target_angles_deg)
        phases = np.broadcast_to(np.radians(self.target_phases_deg), angles.shape)
        gains = np.sqrt(from_db(self.target_gains_db)) * np.exp(1j * phases)
        return self._problem(channels, target_channel(len(channels) // len(angles), angles, gains))


def problem_from_channels(channels: Any, **fields: Any) -> Problem:
    """The `Problem` for `channels` (N, K), in one call. `fields` are those of `ChannelDrops`."""
    for name in fields:
        checks.choice("field", name, ChannelDrops.__dataclass_fields__)
    drops = ChannelDrops(channels=channels, **fields)
    if len(drops) > 1:
        raise ValueError(f"channels holds {len(drops)} drops: pick one, or use ChannelDrops")
    return drops.problem()
