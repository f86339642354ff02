"""The simulation set-up of Section V: random positions, path loss and fading."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from isac_lib import checks
from isac_lib.geometry import Layout, Points, check_points, has_room, polar, scatter
from isac_lib.model import steering_vector
from isac_lib.problem import Problem
from isac_lib.settings import Settings, target_channel
from isac_lib.units import from_db

# Each kind of chance has a stream of its own, so that fixing one leaves the others as they were.
_USERS, _TARGET, _FADING, _USER_PHASES, _TARGET_PHASES = range(5)


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """The paper's set-up by default. It has the fields of `Settings` too. Lengths are in metres.

    Attributes:
        transmitters: L.
        tx_antennas: N_t, per transmitter.
        users: K.
        target_gain_db: added to the echo's path gain; it stands for the cross-section.
        rician_factor: line-of-sight over scattered power of the users' channels, linear.
            0 is Rayleigh fading and inf is pure line of sight.
        path_loss_db: the loss at `reference_distance`.
        reference_distance: the unit of d in the paper's path loss.
        path_loss_exponent: a tenth of the dB lost per decade of distance.
        site_radius: transmitters stand evenly on a circle of this radius.
        coverage_radius: users and the target are drawn within this distance of their sites.
        min_distance: and at least this far from each.
        transmitter_positions: (L, 2), in place of the circle.
        receiver_position: (2,).
        user_positions: (K, 2), in place of random ones.
        target_position: (2,), in place of a random one.
    """

    transmitters: int = 2
    tx_antennas: int = 32
    users: int = 16
    target_gain_db: float = 0.0
    rician_factor: float = 0.0
    path_loss_db: float = 128.1
    reference_distance: float = 1000.0
    path_loss_exponent: float = 3.76
    site_radius: float = 125.0
    coverage_radius: float = 500.0
    min_distance: float = 35.0
    transmitter_positions: Any = None
    receiver_position: Any = (0.0, 216.0)
    user_positions: Any = None
    target_position: Any = None

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {}
        for name in ("transmitters", "tx_antennas", "users"):
            clean[name] = checks.count(name, getattr(self, name))
        for name in ("target_gain_db", "path_loss_db"):
            clean[name] = checks.number(name, getattr(self, name))
        for name in ("reference_distance", "coverage_radius"):
            clean[name] = checks.positive_number(name, getattr(self, name))
        for name in ("path_loss_exponent", "site_radius", "min_distance"):
            value = checks.number(name, getattr(self, name))
            clean[name] = checks.positive(name, value, or_zero=True)
        factor = checks.number("rician_factor", self.rician_factor, allow=math.inf)
        hint = "it is a linear ratio; was it given in dB?"
        clean["rician_factor"] = checks.positive("rician_factor", factor, hint, or_zero=True)
        for name, size in (("transmitter_positions", "transmitters"), ("user_positions", "users")):
            if (value := getattr(self, name)) is not None:
                clean[name] = check_points(name, value, clean[size], f": set {size}= to match")
        (clean["receiver_position"],) = check_points("receiver_position", self.receiver_position, 1)
        if self.target_position is not None:
            (clean["target_position"],) = check_points("target_position", self.target_position, 1)
        checks.store(self, **clean)
        self._check_settings(self.users)
        self._check_geometry()

    def layout(self, seed: int = 0, drop: int = 0) -> Layout:
        """The positions behind `draw(seed, drop)`."""
        sites, ring = self._sites(), (self.min_distance, self.coverage_radius)
        users, target = self.user_positions, self.target_position
        if users is None:
            users = scatter(_stream(seed, drop, _USERS), self.users, sites, *ring)
        if target is None:
            all_sites = (*sites, self.receiver_position)
            (target,) = scatter(_stream(seed, drop, _TARGET), 1, all_sites, *ring)
        return Layout(
            transmitters=np.array(sites),
            receiver=np.array(self.receiver_position),
            users=np.array(users),
            target=np.array(target),
        )

    def draw(self, seed: int = 0, drop: int = 0) -> Problem:
        """One random drop. Positions and fading do not depend on SINR targets or capacities.

        Each seed has its own series of drops; `sweep` takes `drop` = 0, 1, 2, ...
        """
        layout = self.layout(seed, drop)
        distances, angles = polar(layout.transmitters, layout.users)
        shape = (self.users, self.transmitters, self.tx_antennas)
        scattered = _stream(seed, drop, _FADING).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)
        direct = np.sqrt(self.tx_antennas) * steering_vector(self.tx_antennas, angles.T)
        direct *= _phases(_stream(seed, drop, _USER_PHASES), (*shape[:2], 1))
        share = 1 / (1 + self.rician_factor)
        fading = np.sqrt(share) * scattered + np.sqrt(1 - share) * direct
        channels = np.sqrt(self.path_gain(distances.T))[:, :, None] * fading

        outward, angles = polar(layout.transmitters, layout.target[None])
        path = outward[:, 0] + np.linalg.norm(layout.target - layout.receiver)
        gains = np.sqrt(self.path_gain(path) * from_db(self.target_gain_db))
        gains = gains * _phases(_stream(seed, drop, _TARGET_PHASES), gains.shape)
        target = target_channel(self.tx_antennas, angles[:, 0], gains)
        return self._problem(channels.reshape(self.users, -1).T, target)

    def path_gain(self, distance: np.ndarray) -> np.ndarray:
        """The linear power gain over `distance`: the paper's 128.1 + 37.6 log₁₀ d by default."""
        decay = (distance / self.reference_distance) ** -self.path_loss_exponent
        return from_db(-self.path_loss_db) * decay

    def _sites(self) -> Points:
        if self.transmitter_positions is not None:
            return self.transmitter_positions
        turns = np.exp(2j * np.pi * np.arange(self.transmitters) / self.transmitters)
        return tuple((z.real, z.imag) for z in np.round(self.site_radius * turns, 9).tolist())

    def _check_geometry(self) -> None:
        sites = self._sites()
        for who, name, near in (
            ("users", "user_positions", sites),
            ("the target", "target_position", (*sites, self.receiver_position)),
        ):
            if (given := getattr(self, name)) is not None:
                if on_site := set(given if who == "users" else [given]) & set(sites):
                    raise ValueError(f"{name} has {on_site.pop()}, exactly on a transmitter")
            elif not has_room(near, self.min_distance, self.coverage_radius):
                raise ValueError(
                    f"no room for {who}: no area lies within coverage_radius="
                    f"{self.coverage_radius:g} of all the sites {near} and min_distance="
                    f"{self.min_distance:g} from each. Lengths are in metres; widen "
                    f"coverage_radius, lessen site_radius, or give {name}"
                )


def _stream(seed: int, drop: int, kind: int) -> np.random.Generator:
    key = (checks.count("drop", drop, least=0), kind)
    return np.random.default_rng(
        np.random.SeedSequence(checks.count("seed", seed, least=0), spawn_key=key)
    )


def _phases(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(shape))
