"""What a stage can hand back beside its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from tlsm_bids.model.arrays import Floats, Ints
from tlsm_bids.model.table import Table


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """Where the columns of a map statistic lie.

    `places` holds, by `kind`: pairs of region indices, region indices, flat voxel indices into
    `Cohort.masks`' grid, or (birth, death) points.
    """

    kind: Literal["edges", "regions", "voxels", "plane"]
    places: NDArray[Any]
    #: The column that each place takes its value from; by default, one each in order.
    columns: Ints | None = None
    #: More columns for the map's table, a row a place: ``n``, ``component`` or your own.
    details: Table | None = None
    #: For a map in `Extras`, which is described and not tested: its value in each column.
    values: Floats | None = None


@dataclass(frozen=True)
class Plot:
    """A figure that the report draws from the columns of one of the `Extras` tables."""

    kind: Literal["scatter", "line", "bar", "strip"]
    table: str
    x: str
    y: str
    #: The column that sets the colour.
    hue: str | None = None
    title: str = ""


@dataclass(frozen=True, eq=False)
class Extras:
    """Tables by name (letters and digits), figures drawn from them, maps, and plain sentences."""

    tables: Mapping[str, Table] = field(default_factory=dict)
    plots: tuple[Plot, ...] = ()
    maps: tuple[FeatureMap, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, table in self.tables.items():
            if not (name.isascii() and name.isalnum() and isinstance(table, Table)):
                raise ValueError(f"Table {name!r} must be a Table, named in letters and digits.")
        for plot in self.plots:
            columns = self.tables[plot.table].columns if plot.table in self.tables else {}
            if not {plot.x, plot.y, plot.hue or plot.x} <= set(columns):
                raise ValueError(f"{plot} names a table or a column that is not there.")
