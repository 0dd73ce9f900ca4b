"""A voxel map as tables: its peak in each region, its significant clusters, and their peaks."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from tlsm_bids.core.model.arrays import Ints
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.results import ALPHA, MapResult
from tlsm_bids.core.model.table import Table
from tlsm_bids.inputs.atlases.places import PlaceNames, regions_at

#: In mm: a further peak of a cluster is its strongest voxel within this distance.
PEAK_RADIUS = 8.0
MOST_PEAKS = 8

_CLUSTER_COLUMNS = {
    "cluster": "Significant voxels of one sign that share faces, numbered from the largest.",
    "voxels": "The cluster's size in voxels.",
    "volume": "Its size in mL.",
    "statistic": "The statistic at its peak.",
    "p_fwe": "Its smallest family-wise p.",
    **dict.fromkeys("xyz", "The peak's MNI coordinate in mm."),
}
_PEAK_COLUMNS = {
    "cluster": "The cluster's number in the table of clusters.",
    "peak": f"1 is its strongest voxel. Each other is its strongest within {PEAK_RADIUS:g} mm.",
}


class VoxelTables:
    """Summarises a map whose places are flat indices into `grid`."""

    def __init__(self, found: MapResult, grid: Volume, names: PlaceNames) -> None:
        self._found, self._names, self._space = found, names, grid.space
        self._indices = np.column_stack(np.unravel_index(found.where.places, grid.data.shape))
        self._points = self._indices @ grid.affine[:3, :3].T + grid.affine[:3, 3]
        self._millilitres = abs(float(np.linalg.det(grid.affine[:3, :3]))) / 1000
        self._p_fwe = np.ones(len(self._points)) if found.p_fwe is None else found.p_fwe

    def peaks(self, more: Table) -> Table:
        """For each region, its strongest voxel with its row of `more`; the strongest first."""
        found, p_fwe = self._found, self._p_fwe
        regions = regions_at(self._points, self._space, self._names.atlases[0])
        strongest = np.lexsort((-np.abs(found.statistic), p_fwe))
        peaks = strongest[np.sort(np.unique(regions[strongest], return_index=True)[1])]
        named = self._names.at(self._points[peaks], self._space)
        columns = {
            **named.columns,
            "voxels": np.bincount(regions)[regions[peaks]],
            **dict(zip("xyz", self._points[peaks].T, strict=True)),
            "statistic": found.statistic[peaks],
        }
        if found.p_fwe is not None:
            significant = np.bincount(regions[p_fwe < ALPHA], minlength=regions.max() + 1)
            columns |= {"p_fwe": p_fwe[peaks], "significant_voxels": significant[regions[peaks]]}
        columns |= {name: cells[peaks] for name, cells in more.columns.items()}
        return Table(columns, {**named.descriptions, **more.descriptions})

    def clusters(self, averaged: Table, at_peak: Table) -> Table:
        """A row for each significant cluster, with means of `averaged` and a row of `at_peak`."""
        clusters = self._clusters
        peaks = np.array(list(map(self._peak_of, clusters)), dtype=int)
        sizes = np.array(list(map(len, clusters)), dtype=int)
        significant = np.flatnonzero(self._p_fwe < ALPHA)
        sets = [np.searchsorted(significant, members) for members in clusters]
        named = self._names.at(self._points[peaks], self._space)
        shares = self._names.shares(self._points[significant], self._space, sets)
        columns = {
            "cluster": np.arange(len(clusters)) + 1,
            "voxels": sizes,
            "volume": sizes * self._millilitres,
            "statistic": self._found.statistic[peaks],
            "p_fwe": [self._p_fwe[members].min() for members in clusters],
            **dict(zip("xyz", self._points[peaks].T, strict=True)),
            **named.columns,
            **shares.columns,
            **{name: cells[peaks] for name, cells in at_peak.columns.items()},
        }
        for name, cells in averaged.columns.items():
            columns[name] = [cells[members].mean() for members in clusters]
        texts = {**_CLUSTER_COLUMNS, **named.descriptions, **shares.descriptions}
        texts |= {name: f"At its peak. {text}" for name, text in at_peak.descriptions.items()}
        return Table(columns, {**texts, **averaged.descriptions})

    def cluster_peaks(self, more: Table) -> Table:
        """A row for each of the strongest peaks of each cluster, with its row of `more`."""
        found = [
            (cluster, rank, place)
            for cluster, members in enumerate(self._clusters, 1)
            for rank, place in enumerate(islice(self._local_peaks(members), MOST_PEAKS), 1)
        ]
        clusters, ranks, peaks = np.array(found, dtype=int).reshape(-1, 3).T
        named = self._names.at(self._points[peaks], self._space)
        columns = {
            "cluster": clusters,
            "peak": ranks,
            "statistic": self._found.statistic[peaks],
            "p_fwe": self._p_fwe[peaks],
            **dict(zip("xyz", self._points[peaks].T, strict=True)),
            **named.columns,
            **{name: cells[peaks] for name, cells in more.columns.items()},
        }
        return Table(columns, {**_PEAK_COLUMNS, **named.descriptions, **more.descriptions})

    @cached_property
    def _clusters(self) -> list[Ints]:
        """Each cluster's places, from the largest cluster down."""
        from scipy.ndimage import label

        statistic, clusters = self._found.statistic, []
        for side in (statistic > 0, statistic < 0):
            places = np.flatnonzero(side & (self._p_fwe < ALPHA))
            if len(places):
                box, within = self._in_box(places, True)
                numbers = label(box)[0][within]
                ends = np.cumsum(np.bincount(numbers))[1:-1]
                clusters += np.split(places[np.argsort(numbers, kind="stable")], ends)
        return sorted(clusters, key=lambda own: (-len(own), -np.abs(statistic[own]).max()))

    def _in_box(self, places: Ints, values: Any) -> tuple[np.ndarray, tuple[Ints, ...]]:
        """The smallest image that holds these places' values, and their indices in it."""
        within = self._indices[places] - self._indices[places].min(axis=0)
        box = np.zeros(within.max(axis=0) + 1, np.asarray(values).dtype)
        box[tuple(within.T)] = values
        return box, tuple(within.T)

    def _peak_of(self, members: Ints) -> Any:
        """The strongest voxel. Lesions often tie several, and then it is their most central."""
        strengths = np.abs(self._found.statistic[members])
        tied = members[strengths == strengths.max()]
        offsets = self._points[tied] - self._points[tied].mean(axis=0)
        return tied[np.square(offsets).sum(axis=1).argmin()]

    def _local_peaks(self, members: Ints) -> Iterator[int]:
        """A cluster's voxels that have no stronger one within `PEAK_RADIUS`, the strongest first.

        Voxels of equal strength are mostly lesioned in the same people, and so count once.
        """
        from scipy.ndimage import maximum_filter
        from scipy.spatial import KDTree

        strengths, points = np.abs(self._found.statistic[members]), self._points[members]
        box, within = self._in_box(members, strengths)
        summits = np.flatnonzero(maximum_filter(box, size=3)[within] == strengths)
        tree = KDTree(points)
        for height in np.unique(strengths[summits])[::-1]:
            unbeaten = [
                at
                for at in summits[strengths[summits] == height]
                if strengths[tree.query_ball_point(points[at], PEAK_RADIUS)].max() == height
            ]
            if unbeaten:
                yield self._peak_of(members[unbeaten])


def label_positions(labels: Ints, values: Ints) -> Ints:
    """Each label's position in `values`, or -1."""
    rising = np.argsort(values)
    nearest = rising[np.minimum(np.searchsorted(values[rising], labels), len(values) - 1)]
    return np.where(values[nearest] == labels, nearest, -1)
