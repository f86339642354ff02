"""Random problems with the structure that breaks solvers. `make stress` draws from here too."""

import warnings
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from isac_lib import InfeasibleError, Problem, solve, user_headroom_db

CHANNELS = ("gaussian", "sparse", "correlated", "duplicate", "line of sight", "real", "uneven")
TARGETS = ("gaussian", "sparse", "orthogonal", "nearly orthogonal", "on a user", "one antenna")
# Gains and noise are drawn over many orders of magnitude, on purpose. The library rightly takes
# some of them for a slip of units, with these two warnings.
ODD_UNITS = "channels has no path loss|(target_)?channels? looks like decibels"


@contextmanager
def odd_units():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ODD_UNITS, UserWarning)
        yield


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def draw_channels(rng, kind, antennas, users):
    channels = gaussian(rng, antennas, users)
    if kind == "sparse":
        seen = rng.random((antennas, users)) < 0.3
        seen[rng.integers(antennas, size=users), np.arange(users)] = True
        channels *= seen
    elif kind == "correlated":
        channels = gaussian(rng, antennas, 1) + 10 ** rng.uniform(-2, 0) * channels
    elif kind == "duplicate":
        channels = channels[:, rng.integers(users, size=users)] * gaussian(rng, users)
    elif kind == "line of sight":
        bins = rng.choice(antennas, users, replace=users > antennas)
        channels = np.exp(2j * np.pi * np.outer(np.arange(antennas), bins) / antennas)
    elif kind == "real":
        channels = channels.real + 0j
    elif kind == "uneven":
        channels *= 10 ** rng.uniform(-2, 0, (antennas, users))
    return channels


def draw_target(rng, kind, channels):
    antennas, users = channels.shape
    target = gaussian(rng, antennas)
    if kind == "sparse":
        target[1:] *= rng.random(antennas - 1) < 0.3
    elif kind == "one antenna":
        target = np.eye(antennas)[rng.integers(antennas)]
    elif kind == "on a user":
        target = channels[:, rng.integers(users)]
    elif "orthogonal" in kind and antennas > 1:
        some = np.linalg.qr(channels[:, : antennas - 1])[0]
        target -= some @ (some.conj().T @ target)
        if kind == "nearly orthogonal":
            target += 10 ** rng.uniform(-12, -1) * gaussian(rng, antennas)
    return target / np.linalg.norm(target)


@odd_units()
def draw_problem(seed, antennas=None, users=None, channel_kind=None, target_kind=None, edge=None):
    """What is not given is drawn. With `edge`, the targets are a hair from infeasibility."""
    rng = np.random.default_rng(seed)
    large = rng.random() < 0.05
    antennas = antennas or rng.integers(1, 41 if large else 11)
    users = users or rng.integers(1, 17 if large else 7)
    channels = draw_channels(rng, channel_kind or rng.choice(CHANNELS), antennas, users)
    if rng.random() < 0.2:  # a dead antenna, which the target may still see
        channels = np.vstack([channels, np.zeros(users)])
    target = draw_target(rng, target_kind or rng.choice(TARGETS), channels)
    channels = channels * 10 ** rng.uniform(-rng.choice([0, 1, 3]), 0, users)  # near and far
    sinr = 10 ** (rng.uniform(-2, 1) + rng.choice([0, 0.5]) * rng.uniform(-1, 1, users))
    gain, noise = 10 ** rng.uniform(-9, 3), 10 ** rng.uniform(-16, 2)
    user_noise = noise * 10 ** (rng.choice([0, 1]) * rng.uniform(-1, 1, users))
    # The echo asks for 60 dB less to 60 dB more power than the users would need one by one.
    alone = np.sum(sinr * user_noise / np.linalg.norm(channels, axis=0) ** 2)
    ratio = 10 ** rng.uniform(-6, 6) if rng.random() < 0.5 else 10 ** rng.uniform(-1, 2)
    problem = Problem(
        channels=gain * channels,
        target_channel=gain * target,
        rx_antennas=8,
        user_sinr=sinr * min(1, antennas / users),
        sensing_sinr=0 if rng.random() < 0.03 else 2,
        user_noise=user_noise,
        sensing_noise=ratio * alone / 2,
        dl_bits=rng.choice([np.inf, 3, rng.uniform(0.3, 4), rng.uniform(4, 16)]),
        ul_bits=rng.choice([np.inf, 3, 0.33]),
    )
    if rng.random() < 0.1 if edge is None else edge:
        headroom = user_headroom_db(problem)
        if headroom < 30:
            hair = rng.choice([-1, -1, 1]) * 10 ** rng.uniform(-4, -1)
            return replace(problem, user_sinr=problem.user_sinr * 10 ** ((headroom + hair) / 10))
    return problem


PLACES = ("apart", "an area", "coinciding", "orthogonal", "own sites")
LIMITS = ("max_power", "max_site_power", "max_antenna_power")


def draw_places(rng, kind, channels, sites, count):
    """(N, T) target channels of norm 1."""
    antennas = len(channels)
    if kind == "an area":
        cosines = rng.uniform(-0.5, 0.5) + 10 ** rng.uniform(-2, 0) * np.linspace(0, 1, count)
        places = np.exp(1j * np.pi * np.outer(np.arange(antennas), cosines))
    elif kind == "orthogonal":  # no single beam serves them cheaply, so the rank is high
        places = np.fft.fft(np.eye(antennas))[:, np.arange(count) % antennas]
    elif kind == "own sites":
        seen = sites[:, None] == np.arange(count) % (sites.max() + 1)
        places = gaussian(rng, antennas, count) * seen
    else:
        drawn = [draw_target(rng, rng.choice(TARGETS), channels) for _ in range(count)]
        places = np.column_stack(drawn)
        if kind == "coinciding":
            places = places[:, rng.integers(max(count // 2, 1), size=count)]
    return places / np.linalg.norm(places, axis=0)


@odd_units()
def draw_wide_problem(seed, limits=None):
    """A problem of `draw_problem` with a random mix of all that the paper's model lacks.

    With `limits`, it has power limits: slack, binding, too low, or a hair from too low.
    """
    base, rng = draw_problem(seed, edge=False), np.random.default_rng([seed, 1])
    antennas, users = base.channels.shape
    sites = np.unique(rng.integers(rng.integers(1, 6), size=antennas), return_inverse=True)[1]
    count = rng.choice([1, rng.integers(2, 5), rng.integers(5, 26)], p=[0.3, 0.5, 0.2])
    target = draw_places(rng, rng.choice(PLACES), base.channels, sites, count)
    target = target * np.linalg.norm(base.target_channel) * 10 ** rng.uniform(-0.5, 0.5, count)
    if rng.random() < 0.35:  # a path of unknown phase from each site
        target = target[:, :, None] * (sites[:, None, None] == np.arange(sites.max() + 1))
    fields = {"sites": sites, "target_channel": target, "user_sinr": base.user_sinr}
    if count > 1 and rng.random() < 0.4:
        lower = 10 ** rng.uniform(-rng.choice([1, 8]), 0, count) * (rng.random(count) < 0.9)
        fields["sensing_sinr"] = base.sensing_sinr * lower
    if rng.random() < 0.1:  # targets that differ by up to 300 dB
        fields["user_sinr"] = base.user_sinr * 10 ** -(
            rng.uniform(0, 30) * rng.integers(2, size=users)
        )
    if rng.random() < 0.2:  # users left out, and at times all of them
        fields["user_sinr"] = fields["user_sinr"] * (rng.random(users) < 0.5)
    if rng.random() < 0.3:
        fields["dl_bits"] = rng.choice([np.inf, 3, rng.uniform(0.5, 12)], size=antennas)
    if rng.random() < 0.3:
        error = abs(base.channels) ** 2 * 10 ** rng.uniform(-5, -1)
        fields["channel_error"] = error if rng.random() < 0.5 else error.mean(axis=0)
    problem = replace(base, **fields)
    if rng.random() < 0.05 and (headroom := user_headroom_db(problem)) < 30:
        hair = rng.choice([-1, -1, 1]) * 10 ** rng.uniform(-4, -1)
        problem = replace(problem, user_sinr=problem.user_sinr * 10 ** ((headroom + hair) / 10))
    return (
        add_limits(rng, problem) if (rng.random() < 0.65 if limits is None else limits) else problem
    )


def add_limits(rng, problem):
    """Limits around the powers of the optimum that has none."""
    try:
        free = solve(problem)
    except InfeasibleError:
        return replace(problem, max_power=1.0)
    if not free.power:
        return replace(problem, max_power=1.0)
    limits = {}
    used = (np.array([free.power]), free.site_power, free.antenna_power)
    chosen = rng.permutation(3)[: rng.choice([1, 1, 2, 3])]
    for name, powers in (
        pair for i, pair in enumerate(zip(LIMITS, used, strict=True)) if i in chosen
    ):
        # Between the mean and the largest of the powers, a common limit binds.
        level = powers.mean() * (powers.max() / powers.mean()) ** rng.uniform(0, 1.1)
        level *= 10 ** rng.choice(
            [rng.uniform(-0.05, 0.2), rng.uniform(0, 0.05), rng.uniform(-2, 4)]
        )
        limit = level * 10 ** (rng.choice([0, 0, 0.3, 2]) * rng.uniform(-1, 1, len(powers)))
        if len(powers) > 1 and rng.random() < 0.15:
            limit[rng.random(len(powers)) < 0.5] = np.inf
        limits[name] = limit
    problem = replace(problem, **limits)
    if rng.random() < 0.3:
        try:
            solve(problem)
        except InfeasibleError as error:
            hair = rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-4, 0)
            factor = 10 ** ((error.extra_power_db + hair) / 10)
            return replace(problem, **{name: factor * limit for name, limit in limits.items()})
    return problem


def plain(**changes):
    """A problem in round numbers, where Γ̃_s is `sensing_sinr`."""
    fields = {
        "rx_antennas": 8,
        "user_sinr": 1,
        "sensing_sinr": 1,
        "user_noise": 1,
        "sensing_noise": 1,
    }
    return Problem(**fields | {"dl_bits": np.inf, "ul_bits": np.inf} | changes)


def orthogonal():
    """Users and target on different DFT bins: C is singular at the optimum, Σ‖w‖² = 408/7."""
    dft = np.fft.fft(np.eye(8))
    return plain(channels=dft[:, [1, 2]], target_channel=0.05 * dft[:, 5], user_sinr=4, dl_bits=3)
