"""Points on the map, in metres. Every antenna array lies along the x axis."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from isac_lib import checks

Points = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
    """Where one drop puts `transmitters` (L, 2), `receiver` (2,), `users` (K, 2), `target` (2,)."""

    transmitters: np.ndarray
    receiver: np.ndarray
    users: np.ndarray
    target: np.ndarray


def check_points(name: str, value: Any, size: int, hint: str = "") -> Points:
    """`size` pairs (x, y), as tuples so that a scenario stays comparable."""
    array = np.atleast_2d(checks.numbers(name, value))
    if array.ndim != 2 or array.shape[1] != 2:
        raise ValueError(f"{name} must hold (x, y) in metres, got shape {np.shape(value)}")
    if len(array) != size:
        raise ValueError(f"{name} has {len(array)} points where {size} are expected{hint}")
    return tuple((x, y) for x, y in array.tolist())


def polar(sites: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distances, and angles in radians, from each site (S, 2) to each point (P, 2); both (S, P)."""
    x, y = points.T[:, None, :] - sites.T[:, :, None]
    return np.hypot(x, y), np.arctan2(y, x)


def scatter(
    rng: np.random.Generator, size: int, sites: Points, nearest: float, farthest: float
) -> np.ndarray:
    """(size, 2) points, uniform where every site is between `nearest` and `farthest` away."""
    found = np.empty((0, 2))
    while len(found) < size:
        found = np.vstack([found, _attempt(rng, 256, sites, nearest, farthest)])
    return found[:size]


@lru_cache(maxsize=128)
def has_room(sites: Points, nearest: float, farthest: float) -> bool:
    """Whether `scatter` has an area to draw from."""
    return len(_attempt(np.random.default_rng(0), 20_000, sites, nearest, farthest)) > 0


def _attempt(
    rng: np.random.Generator, size: int, sites: Points, nearest: float, farthest: float
) -> np.ndarray:
    centres = np.array(sites)
    low, high = centres.max(axis=0) - farthest, centres.min(axis=0) + farthest
    points = low + (high - low) * rng.random((size, 2))
    distances, _ = polar(centres, points)
    return points[((distances >= nearest) & (distances <= farthest)).all(axis=0)]
