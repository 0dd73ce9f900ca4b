"""Everything that ``tlsm import`` was asked to do. Each field is the option of that name."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class ImportSettings:
    """One import. At most one of `timeseries`, `matrices` and `niistat` gives functional data."""

    dest: Path
    participants: Path
    id_column: str | None = None
    #: Which rows to use of a table that has several for each person.
    event: str | None = None
    #: Items such as ``999``, ``none``, ``mrs=9`` or ``age=none``.
    missing_values: Sequence[str] | None = None
    #: ``NAME`` or ``NAME=IMAGE``. None means whatever the files themselves tell.
    atlas: str | None = None
    atlas_labels: Path | None = None
    atlas_space: str | None = None
    timeseries: str | None = None
    matrices: str | None = None
    #: Structural matrices, which can be imported together with functional data.
    weights: str | None = None
    #: The name under which the matrices are added to an earlier import.
    network: str | None = None
    niistat: Path | None = None
    columns: Path | None = None
    lesions: str | None = None
    lesion_space: str | None = None
    #: ``correlation``, ``fisher-z``, ``distance``, ``weights`` or ``disconnection``.
    #: None means correlation.
    values: str | None = None
    #: For series, ``time-by-regions`` or ``regions-by-time``; None means that the sizes tell.
    #: For lists of edges, ``upper-rows`` or ``lower-rows``.
    layout: str | None = None
    #: Which of CONN's conditions to read.
    condition: str | None = None
    #: ``people`` or ``regions``: the user confirms that files with no names are in the right order.
    in_order: tuple[str, ...] = ()
