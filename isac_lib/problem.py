"""One problem to solve. With every optional field left out, it is the paper's problem (P1)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from isac_lib._support import checks
from isac_lib.units import span, to_db, to_dbm

LIMIT_FIELDS = ("max_power", "max_site_power", "max_antenna_power")


def noise_factor(bits: Any) -> Any:
    """1 / (2^C − 1): compression noise per watt of signal on a link of C bits a sample.

    `bits` is one number or an array, and so is the result.
    """
    functions: Any = np if isinstance(bits, np.ndarray) else math
    exponent = -bits * math.log(2)
    return functions.exp(exponent) / -functions.expm1(exponent)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Problem:
    """Least transmit power that meets every SINR target through both fronthaul links.

    Arrays are copied and read-only. Use `dataclasses.replace` to change a field.

    Attributes:
        channels: (N, K). Column k is h_k, and user k receives h_kᴴx.
        target_channel: (N,), b = Σ_gᴴ a_t, for which the echo's power is bᴴRb. With (N, T), the
            target may be at any of T places, and must be seen at each. With (N, T, P), each place
            has P paths of unknown and independent phase, so its echo's power is Σ_p b_tpᴴR b_tp.
        rx_antennas: M, the number of antennas of the sensing receiver.
        user_sinr: Γ_k, linear; one number or (K,). A target of 0 leaves that user out.
        sensing_sinr: Γ_s, linear; one number or (T,). A target of 0 turns that place off.
        user_noise: σ_v² in watts; one number or (K,).
        sensing_noise: σ_z² in watts.
        dl_bits: C^dl in bits per complex sample and antenna; one number or (N,). inf is an ideal
            link.
        ul_bits: C^ul, likewise; one number.
        channel_error: ε_nk, the variance of the estimation error in each entry of `channels`; one
            number, (K,) or (N, K). User k hears Σ_n ε_nk R_nn as more noise.
        sites: (N,), the site of each antenna, numbered 0 … L−1. By default there is one site.
        max_power: the most watts that all antennas together may send, compression noise included.
        max_site_power: the same for each site; one number or (L,).
        max_antenna_power: the same for each antenna; one number or (N,).
    """

    channels: np.ndarray
    target_channel: np.ndarray
    rx_antennas: int
    user_sinr: Any
    sensing_sinr: Any
    user_noise: Any
    sensing_noise: float
    dl_bits: Any
    ul_bits: float
    channel_error: Any = 0.0
    sites: Any = None
    max_power: float = math.inf
    max_site_power: Any = math.inf
    max_antenna_power: Any = math.inf

    def __post_init__(self) -> None:
        channels = checks.numbers("channels", self.channels, complex)
        checks.store(
            self, channels=channels, target_channel=_checked_target(self.target_channel, channels)
        )
        ratio = "it is a linear ratio; was it given in dB? Use from_db"
        watts = "it is in watts; was it given in dBm? Use from_dbm"
        bits = "a link without capacity carries nothing; inf is an ideal link"

        def each(name: str, size: int, what: str, hint: str, **rule: Any) -> Any:
            allow = rule.pop("allow", None)
            value = checks.one_or_each(name, getattr(self, name), size, what, allow=allow)
            # With one place or one antenna, the field is one number, as in the paper's model.
            if what != "user" and size == 1:
                value = np.asarray(value).item()
            return checks.positive(name, value, hint, **rule)

        checks.store(
            self,
            rx_antennas=checks.count("rx_antennas", self.rx_antennas),
            user_sinr=each("user_sinr", self.users, "user", ratio, or_zero=True),
            sensing_sinr=each("sensing_sinr", self.places, "place", ratio, or_zero=True),
            user_noise=each("user_noise", self.users, "user", watts),
            sensing_noise=checks.positive_number("sensing_noise", self.sensing_noise, watts),
            dl_bits=each("dl_bits", self.antennas, "antenna", bits, allow=math.inf),
            ul_bits=checks.positive_number("ul_bits", self.ul_bits, bits, allow=math.inf),
            channel_error=_checked_error(self.channel_error, channels.shape),
            sites=_checked_sites(self.sites, self.antennas, self.max_site_power),
        )
        checks.store(
            self,
            max_power=checks.positive_number("max_power", self.max_power, watts, allow=math.inf),
            max_site_power=each("max_site_power", self.site_count, "site", watts, allow=math.inf),
            max_antenna_power=each(
                "max_antenna_power", self.antennas, "antenna", watts, allow=math.inf
            ),
        )

    @property
    def antennas(self) -> int:
        """N, the number of transmit antennas over all sites."""
        return self.channels.shape[0]

    @property
    def users(self) -> int:
        """K, the number of users, with those that are left out."""
        return self.channels.shape[1]

    @property
    def places(self) -> int:
        """T, the number of places at which the target may be."""
        return self.target_channel.shape[1] if self.target_channel.ndim > 1 else 1

    @property
    def target_paths(self) -> np.ndarray:
        """`target_channel` at its full shape (N, T, P), whichever shape it was given in."""
        return self.target_channel.reshape(self.antennas, self.places, -1)

    @property
    def antenna_sites(self) -> np.ndarray:
        """(N,), the site of each antenna. It is `sites`, unless `replace` has changed N since."""
        return self.sites if len(self.sites) == self.antennas else np.zeros(self.antennas, int)

    @cached_property
    def site_count(self) -> int:
        """L, the number of sites."""
        return int(self.antenna_sites.max()) + 1

    @property
    def has_limits(self) -> bool:
        """Whether any power limit is finite."""
        return any(checks.least(getattr(self, name)) < math.inf for name in LIMIT_FIELDS)

    @property
    def limit_count(self) -> int:
        """The number of finite power limits, over the total, the sites and the antennas."""
        sizes = zip(LIMIT_FIELDS, (1, self.site_count, self.antennas), strict=True)
        return sum(int(np.isfinite(np.full(n, getattr(self, name))).sum()) for name, n in sizes)

    @property
    def dl_noise_factor(self) -> Any:
        """α, defined under (P2); one number or (N,), like `dl_bits`."""
        return noise_factor(self.dl_bits)

    @property
    def ul_noise_factor(self) -> float:
        """β, defined in Proposition 1."""
        return noise_factor(self.ul_bits)

    @property
    def echo_floor(self) -> Any:
        """Γ̃_s of (P2): the echo power in watts that meets Γ_s, or inf if none does.

        It is one number or (T,), like `sensing_sinr`.
        """
        beta, antennas = self.ul_noise_factor, self.rx_antennas
        numerator = antennas * self.sensing_sinr * (1 + beta) * self.sensing_noise
        denominator = antennas - self.sensing_sinr * beta
        if isinstance(denominator, float):
            return numerator / denominator if denominator > 0 else math.inf
        floors = np.full(self.places, math.inf)
        return np.divide(numerator, denominator, out=floors, where=denominator > 0)

    def __repr__(self) -> str:
        down = " to ".join(dict.fromkeys(f"{pick(self.dl_bits):.4g}" for pick in (np.min, np.max)))
        lines = [
            f"Problem: N = {self.antennas} transmit antennas, K = {self.users} users, "
            f"M = {self.rx_antennas} receive antennas",
            f"  SINR targets  users {_targets(self.user_sinr)}, "
            f"sensing {_targets(self.sensing_sinr)}",
            f"  noise         users {span(to_dbm(self.user_noise), 'dBm')}, "
            f"sensing {span(to_dbm(self.sensing_noise), 'dBm')}",
            f"  fronthaul     {down} bits a sample down, {self.ul_bits:.4g} up",
        ]
        if self.target_channel.ndim > 1:
            _, places, paths = self.target_paths.shape
            lines.append(f"  target        places T = {places}, paths P = {paths}")
        if np.any(self.channel_error):
            lines.append(f"  channel error {span(to_db(self.channel_error), 'dB')}")
        if self.has_limits:
            scopes = ("in all", f"a site (L = {self.site_count})", "an antenna")
            limits = [
                f"{span(to_dbm(getattr(self, name)), 'dBm')} {scope}"
                for name, scope in zip(LIMIT_FIELDS, scopes, strict=True)
                if np.isfinite(getattr(self, name)).any()
            ]
            lines.append(f"  power limits  {', '.join(limits)}")
        return "\n".join(lines)


def _targets(sinr: Any) -> str:
    """The range of the SINR targets that are on, and how many are off."""
    targets = np.atleast_1d(sinr)
    if not targets.any():
        return "off"
    off = np.count_nonzero(targets == 0)
    return span(to_db(targets[targets > 0]), "dB") + (f" ({off} off)" if off else "")


def _checked_target(value: Any, channels: np.ndarray) -> np.ndarray:
    """`target_channel` as (N,), (N, T) or (N, T, P), once it agrees with `channels`."""
    if channels.ndim != 2:
        hint = "pick one drop" if channels.ndim > 2 else "for one user, pass h[:, None]"
        raise ValueError(f"channels must be (antennas, users), got shape {channels.shape}: {hint}")
    target = checks.numbers("target_channel", value, complex)
    antennas, users = channels.shape
    is_vector = checks.is_vector(target)
    if target.ndim < 2 or (is_vector and (target.size == antennas or len(target) != antennas)):
        target = target.reshape(-1)
    if target.ndim > 3:
        raise ValueError(
            f"target_channel must be (N,), (N, T) or (N, T, P), got shape {target.shape}"
        )
    if len(target) != antennas:
        hint = "both need one row per transmit antenna"
        if antennas in target.shape:
            hint = "target_channel looks transposed; its antennas come first, then its places"
        elif users == len(target):
            hint = "channels looks transposed; for the H of y = Hx, pass H.conj().T"
        size = f"{len(target)} entries" if target.ndim == 1 else f"shape {target.shape}"
        raise ValueError(
            f"channels has shape {channels.shape}, but target_channel has {size}: {hint}"
        )
    return target


def _checked_error(value: Any, shape: tuple[int, ...]) -> Any:
    """`channel_error` as one number, (K,) or (N, K)."""
    error = checks.numbers("channel_error", value)
    if error.shape != shape:
        if error.size not in (1, shape[1]) or not checks.is_vector(error):
            raise ValueError(
                f"channel_error must be one number, one per user ({shape[1]}), or of the shape of "
                f"channels, {shape}; got shape {error.shape}"
            )
        error = checks.one_or_each("channel_error", error, shape[1], "user")
    hint = "it is a variance; was it given in dB? Use from_db"
    return checks.positive("channel_error", error, hint, or_zero=True)


def _checked_sites(value: Any, antennas: int, max_site_power: Any) -> np.ndarray:
    """`sites` as read-only whole numbers, with every site from 0 to L − 1 in use."""
    if value is None:
        sites = np.zeros(antennas, int)
    else:
        given = checks.vector("sites", value)
        # `replace(problem, channels=…, target_channel=…)` with another N hands over the sites of
        # the old antennas, which are known by being read-only. Only a site limit would need them.
        inherited = isinstance(value, np.ndarray) and not value.flags.writeable
        unlimited = isinstance(max_site_power, float) and max_site_power == math.inf
        if len(given) != antennas and not (inherited and unlimited):
            raise ValueError(f"sites has {len(given)} entries: give one per antenna ({antennas})")
        sites = np.clip(given, 0, len(given)).astype(int)
        if (sites != given).any() or not np.bincount(sites).all():
            used = np.unique(given)
            hint = "; in MATLAB, subtract 1" if used[0] == 1 else ""
            raise ValueError(
                "sites must number the sites 0, 1, ... L-1 and leave none out, got "
                f"{np.array2string(used, threshold=12, separator=', ')}{hint}"
            )
    sites.flags.writeable = False
    return sites


def echo_floor_slope(problem: Problem) -> Any:
    """d ln Γ̃_s / d ln Γ_s = 1/(1 − βΓ_s/M); one number or (T,), like `sensing_sinr`.

    It grows without bound as Γ_s nears the sensing ceiling M/β.
    """
    return 1 / (1 - problem.ul_noise_factor * problem.sensing_sinr / problem.rx_antennas)


def without_limits(problem: Problem, **changes: Any) -> Problem:
    """`problem` with no power limits, and with any other `changes` to its fields."""
    fields: dict[str, Any] = dict.fromkeys(LIMIT_FIELDS, math.inf)
    return replace(problem, **fields | changes)


def check_problem(problem: Any) -> None:
    """Refuse anything but a `Problem` at a public entry."""
    if not isinstance(problem, Problem):
        hint = ": call its draw(seed) first" if hasattr(problem, "draw") else ""
        raise ValueError(f"problem must be a Problem, got a {type(problem).__name__}{hint}")
