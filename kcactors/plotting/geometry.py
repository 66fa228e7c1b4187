"""Projections onto the page, and the outlines of balls."""

import math

import numpy as np
from numpy.typing import NDArray

from kcactors.metrics.named import EARTH_RADIUS_KM

Floats = NDArray[np.float64]


_TURN = np.linspace(0, 2 * math.pi, 361)
UNIT_BALLS = {
    "euclidean": np.column_stack([np.cos(_TURN), np.sin(_TURN)]),
    "manhattan": np.array([(1, 0), (0, 1), (-1, 0), (0, -1), (1, 0)], float),
    "chebyshev": np.array([(1, 1), (-1, 1), (-1, -1), (1, -1), (1, 1)], float),
}


def unit_vectors(points: Floats) -> Floats:
    scaled = points / np.abs(points).max(axis=-1, keepdims=True)
    units: Floats = scaled / np.linalg.norm(scaled, axis=-1, keepdims=True)
    return units


def _on_sphere(latitude: float, longitude: float) -> Floats:
    up, across = math.radians(latitude), math.radians(longitude)
    return np.array(
        [math.cos(up) * math.cos(across), math.cos(up) * math.sin(across), math.sin(up)]
    )


def principal_components(points: Floats) -> Floats:
    """The points' coordinates along the two directions in which they vary most."""
    projected: Floats = (points - points.mean(axis=0)) @ principal_axes(points)
    return projected


def principal_axes(points: Floats) -> Floats:
    """Those directions, as two columns."""
    centered = points - points.mean(axis=0)
    scaled = centered / (np.abs(centered).max() or 1)
    # Subspace iteration costs a few passes, where a full decomposition is cubic in the dimension.
    basis = np.random.default_rng(0).normal(size=(points.shape[1], min(10, points.shape[1])))
    for _ in range(6):
        basis = np.linalg.qr(scaled.T @ (scaled @ basis))[0]
    reduced = scaled @ basis
    directions = np.linalg.eigh(reduced.T @ reduced)[1][:, :-3:-1]
    axes: Floats = basis @ directions
    return axes


def western_edge(longitudes: Floats) -> float:
    """Where a map begins: at −180, or at 0 if the places lie around the 180th meridian."""
    usual, pacific = (np.ptp(wrap(longitudes, west)) for west in (-180, 0))
    return 0 if pacific < usual - 90 else -180


def wrap(longitudes: Floats, west: float) -> Floats:
    return (longitudes - west) % 360 + west


def circle_on_map(latitude: float, longitude: float, kilometers: float, west: float) -> Floats:
    """The longitudes and latitudes at this distance, with NaN where the line leaves the map."""
    center = _on_sphere(latitude, longitude)
    north, east = _on_sphere(latitude + 90, longitude), _on_sphere(0, longitude + 90)
    angle = kilometers / EARTH_RADIUS_KM
    x, y, z = (
        math.cos(angle) * center + math.sin(angle) * UNIT_BALLS["euclidean"] @ [north, east]
    ).T
    across, up = wrap(np.degrees(np.arctan2(y, x)), west), np.degrees(np.arctan2(z, np.hypot(x, y)))
    breaks = np.flatnonzero(np.abs(np.diff(across)) > 180) + 1
    return np.insert(np.column_stack([across, up]), breaks, math.nan, axis=0)
