"""What a stage can hand back beside its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.effects import Effects
from tlsm_bids.core.model.foci import Focus
from tlsm_bids.core.model.table import Table


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """Where the columns of a map statistic lie.

    `places` holds, by `kind`: pairs of region indices, region indices, flat voxel indices into
    `Cohort.masks`' grid, (birth, death) points, pairs of the names of groups of regions, or the
    names of tracts.

    Examples
    --------
    An evaluator whose three columns are the edges among the first three regions has this in `maps`:

    >>> import numpy as np
    >>> from tlsm_bids import FeatureMap
    >>> FeatureMap("edges", np.array([[0, 1], [0, 2], [1, 2]]))
    <FeatureMap of 3 places: edges>
    """

    kind: Literal["edges", "regions", "voxels", "plane", "networkpairs", "tracts"]
    places: NDArray[Any]
    #: The column that each place takes its value from; by default, one each in order.
    columns: Ints | None = None
    #: More columns for the map's table, a row a place: ``n``, ``component`` or your own.
    details: Table | None = None
    #: For a map in `Extras`, which is described and not tested: its value in each column.
    values: Floats | None = None
    #: Words that must follow "family-wise p", if it is not that of a single place.
    p_qualifier: str = ""
    #: For a map in `Extras`: the effect at each of its places.
    effects: Effects | None = None
    #: For a map by voxel in `Extras`, whose values are chances of lying in a focus: the foci.
    foci: tuple[Focus, ...] | None = None

    def __repr__(self) -> str:
        return f"<FeatureMap of {len(self.places):,} places: {self.kind}>"


@dataclass(frozen=True, eq=False, kw_only=True)
class Coverage:
    """How much of the cohort's damage a lesion map could test.

    Parameters
    ----------
    people : numpy.ndarray
        The number of people lesioned at each of the map's places.
    lesioned : int
        The number of voxels or regions that are lesioned in anyone, tested or not.
    least : int
        The number of lesioned people that a place needed in order to be tested.
    caution : str, optional
        What to tell the user, if that rule left out most of what could be tested.
    smallest_effect : numpy.ndarray, optional
        At each place, the smallest effect that could be significant; infinite if none could.
    effect : str, optional
        What `smallest_effect` measures, with its unit.
    state : str, default "lesioned"
        What the places are in the people who are counted, such as "disconnected".

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import Coverage
    >>> Coverage(people=np.array([12, 15, 10]), lesioned=40, least=10)
    <Coverage: 3 of 40 lesioned places>
    """

    people: Ints
    lesioned: int
    least: int
    caution: str = ""
    smallest_effect: Floats | None = None
    effect: str = ""
    state: str = "lesioned"

    def __repr__(self) -> str:
        return f"<Coverage: {len(self.people):,} of {self.lesioned:,} {self.state} places>"


@dataclass(frozen=True)
class Plot:
    """A figure that the report draws from the columns of one of the `Extras` tables.

    Examples
    --------
    >>> from tlsm_bids import Extras, Plot, Table
    >>> table = Table({"bars": [40, 55, 61], "naming": [2.0, 5.5, 7.0]})
    >>> Extras({"counts": table}, (Plot("scatter", "counts", x="bars", y="naming"),))
    <Extras: 1 table, 1 plot>
    """

    kind: Literal["scatter", "line", "bar", "strip"]
    table: str
    x: str
    y: str
    #: The column that sets the colour.
    hue: str | None = None
    title: str = ""


@dataclass(frozen=True)
class Picture:
    """A stage's own figure, as the content of its files."""

    svg: bytes
    png: bytes


@dataclass(frozen=True, eq=False)
class Extras:
    """Tables by name (letters and digits), figures drawn from them, maps, and plain sentences.

    Examples
    --------
    A figure that the stage draws itself goes into the report, as SVG and as PNG.

    >>> from tlsm_bids import Diagram, Extras
    >>> from tlsm_bids.plotting import plot_diagram
    >>> figure = plot_diagram(Diagram([[0.2, 0.5]])).figure
    >>> Extras(notes=("One loop.",), figures={"Its diagram.": figure})
    <Extras: 1 note, 1 figure>
    """

    tables: Mapping[str, Table] = field(default_factory=dict)
    plots: tuple[Plot, ...] = ()
    maps: tuple[FeatureMap, ...] = ()
    notes: tuple[str, ...] = ()
    #: By caption: Matplotlib figures that the stage drew, perhaps with `tlsm_bids.plotting`.
    figures: Mapping[str, Any] = field(default_factory=dict)
    #: A sentence or two for the short answer. A test's is shown only if it is significant.
    answer: str = ""

    def __repr__(self) -> str:
        counts = {name: len(held) for name, held in vars(self).items() if held}
        counts |= {"answers": 1} if counts.pop("answer", 0) else {}
        parts = [f"{n} {name if n > 1 else name.removesuffix('s')}" for name, n in counts.items()]
        return f"<Extras: {', '.join(parts) or 'nothing'}>"

    def __post_init__(self) -> None:
        for name, table in self.tables.items():
            if not (name.isascii() and name.isalnum() and isinstance(table, Table)):
                raise ValueError(f"Table {name!r} must be a Table, named in letters and digits.")
        for plot in self.plots:
            columns = self.tables[plot.table].columns if plot.table in self.tables else {}
            if not {plot.x, plot.y, plot.hue or plot.x} <= set(columns):
                raise ValueError(f"{plot} names a table or a column that is not there.")
