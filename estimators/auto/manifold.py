"""The directions that an array can tell apart, in coordinates that suit a search."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import ComplexArray, FloatArray, decibels
from estimators.geometry import FLAT, Path, as_points, has_height
from estimators.sensing import Dictionary

# Grid points in a beamwidth, along each axis, for arrays without and with height.
_OVERSAMPLING = {1: 4.0, 2: 2.5}
# An array that is very wide for its number of elements gets a coarser grid, not a larger one.
_MOST_ATOMS = 8192
# Elements within this share of a step from a lattice have that lattice's grating lobes.
_ON_LATTICE = 0.02


class Manifold:
    """Responses a(c) and their slopes, for coordinates c of shape (axes, paths).

    There is a second axis if the array has height. On a flat array the coordinates are the
    direction cosines along x and y, in which a beam has one width everywhere and endfire is no
    barrier. On an array with depth they are azimuth and elevation, in radians.

    Attributes:
        axes: 1 or 2.
        beamwidths: The resolution along each axis, (axes, 1).
    """

    def __init__(self, positions: ArrayLike) -> None:
        points = as_points(positions)
        # About the centroid, a slope is orthogonal to its response.
        self._points = points - points.mean(axis=0)
        extents = np.ptp(points, axis=0)
        self.antennas = len(points)
        self.axes = 2 if has_height(points) else 1
        self.has_aperture = bool(extents.max() > 1e-6)
        self._flat = extents[2] <= FLAT
        if self._flat:
            self._periods = np.array([[_period(points[:, axis])] for axis in range(self.axes)])
            self._limits = np.minimum(self._periods / 2, 1)
            apertures = extents[: self.axes, None]
        else:
            sees_behind = (
                np.linalg.matrix_rank(self._points, FLAT * np.sqrt(len(points) / 12)) > self.axes
            )
            self._limits = np.array([[np.pi if sees_behind else np.pi / 2], [np.pi / 2]])
            self._limits = self._limits[: self.axes]
            apertures = np.full((self.axes, 1), 2 * np.linalg.norm(self._points, axis=1).max())
        self.beamwidths: FloatArray = 1 / (apertures + 0.5)

    @cached_property
    def cells(self) -> float:
        """About how many beams it takes to cover every direction."""
        return float(np.maximum(2 * self._limits / self.beamwidths, 1).prod())

    @property
    def search_nats(self) -> float:
        """The gain in log-likelihood that noise typically reaches in its best direction."""
        return float(np.log(self.cells)) + self.axes

    @property
    def detection_nats(self) -> float:
        """A gain in log-likelihood that noise reaches, in some direction, less than once in 100."""
        return self.search_nats + 4

    @cached_property
    def grid(self) -> FloatArray:
        """Where the search for a new path looks, (axes, atoms)."""
        density = min(_OVERSAMPLING[self.axes], (_MOST_ATOMS / self.cells) ** (1 / self.axes))
        counts = np.ceil(density * 2 * self._limits / self.beamwidths).astype(int)[:, 0]
        lines = [
            limit * ((2 * np.arange(count) + 1) / count - 1) if width < 2 else np.zeros(1)
            for limit, count, width in zip(self._limits, counts, self.beamwidths, strict=True)
        ]
        grid = np.array([axis.ravel() for axis in np.meshgrid(*lines)])
        return grid[:, (grid**2).sum(axis=0) <= 1] if self._flat else grid

    @cached_property
    def dictionary(self) -> Dictionary:
        """The responses over the grid, with the first element as the reference of phase."""
        phases = (self._points - self._points[0]) @ self._directions(self.grid)[0]
        return Dictionary(np.exp(2j * np.pi * phases), self.antennas)

    def responses(self, coordinates: FloatArray) -> ComplexArray:
        """a(c), (antennas, paths)."""
        return np.exp(2j * np.pi * (self._points @ self._directions(coordinates)[0]))

    def with_slopes(self, coordinates: FloatArray) -> ComplexArray:
        """a(c), then ∂a/∂c along each axis, side by side: (antennas, (1 + axes) × paths)."""
        phases = 2j * np.pi * (self._points @ self._directions(coordinates))
        responses = np.exp(phases[0])
        return np.hstack([responses, *(phases[1:] * responses)])

    def paths(
        self, coordinates: FloatArray, powers: FloatArray, covariance: FloatArray
    ) -> tuple[Path, ...]:
        """The paths, strongest first. Of a set of grating lobes, each is the most central.

        Args:
            coordinates: (axes, paths).
            powers: At one antenna, (paths,).
            covariance: Of the errors in the coordinates, flattened: (axes × paths, axes × paths).
        """
        if self._flat:
            coordinates = coordinates - self._periods * np.round(coordinates / self._periods)
        across, up, ahead = self._directions(coordinates)[0]
        if self._flat:
            ahead = np.sqrt(np.maximum(1 - across**2 - up**2, 0))
        azimuths = np.degrees(np.arctan2(across, ahead))
        elevations = np.degrees(np.arctan2(up, np.hypot(across, ahead)))
        blocks = np.einsum("albl->lab", covariance.reshape(2 * coordinates.shape))
        errors = np.minimum(np.degrees(self._azimuth_errors(coordinates, blocks)), 180)
        return tuple(
            Path(
                angle_deg=float(azimuths[path]),
                power_db=decibels(powers[path]),
                elevation_deg=float(elevations[path]) if self.axes == 2 else None,
                standard_error_deg=float(errors[path]),
            )
            for path in np.argsort(-powers)
        )

    def peaks(self, scores: FloatArray, count: int) -> FloatArray:
        """The `count` best grid points that are a beamwidth apart, (axes, count or fewer)."""
        remaining, chosen = scores.copy(), []
        for _ in range(count):
            best = int(remaining.argmax())
            if remaining[best] == -np.inf:
                break
            chosen.append(best)
            offsets = (self.grid - self.grid[:, best, None]) / self.beamwidths
            remaining[(offsets**2).sum(axis=0) < 0.8] = -np.inf
        return self.grid[:, chosen]

    def _azimuth_errors(self, coordinates: FloatArray, covariances: FloatArray) -> FloatArray:
        """Standard errors in radians, from each path's covariance, (paths, axes, axes)."""
        direct = np.sqrt(np.abs(covariances[:, 0, 0]))
        if not self._flat:
            return direct
        # A step of one standard deviation each way stays finite at endfire, unlike a derivative.
        values, vectors = np.linalg.eigh(covariances)
        steps = (vectors * np.sqrt(np.abs(values))[:, None]).transpose(2, 1, 0)
        inside = coordinates / np.maximum(np.linalg.norm(coordinates, axis=0), 1)
        ends = np.stack([inside + steps, inside - steps])
        level = np.sqrt(np.maximum(1 - (ends[:, :, 1:] ** 2).sum(axis=2), 1e-12))
        azimuths = np.arcsin(np.clip(ends[:, :, 0] / level, -1, 1))
        return np.maximum(np.linalg.norm(azimuths[0] - azimuths[1], axis=0) / 2, direct)

    def _directions(self, coordinates: FloatArray) -> FloatArray:
        """Unit vectors, then their derivatives along each axis: (1 + axes, 3, paths)."""
        result = np.zeros((3, 3, coordinates.shape[1]))
        if self._flat:
            result[0, : self.axes] = coordinates
            result[1, 0] = result[2, 1] = 1
        else:
            azimuth = coordinates[0]
            elevation = coordinates[1] if self.axes == 2 else np.zeros_like(azimuth)
            level, up = np.cos(elevation), np.sin(elevation)
            result[0] = level * np.sin(azimuth), up, level * np.cos(azimuth)
            result[1, 0], result[1, 2] = result[0, 2], -result[0, 0]
            result[2] = -up * np.sin(azimuth), level, -up * np.cos(azimuth)
        return result[: 1 + self.axes]


def _period(offsets: FloatArray) -> float:
    """The step in direction cosine that leaves the response as it was. Large if there is none."""
    ordered = np.sort(offsets)
    gaps = np.diff(ordered)
    if not (gaps > FLAT).any():
        return 1e6
    steps = np.append(0, np.cumsum(np.round(gaps / gaps[gaps > FLAT].min())))
    spacing, start = np.polyfit(steps, ordered, 1)
    on_lattice = np.abs((ordered - start) / spacing - steps).max() < _ON_LATTICE
    return round(float(1 / spacing), 12) if on_lattice else 1e6
