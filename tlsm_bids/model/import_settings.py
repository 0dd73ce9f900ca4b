"""Everything that ``tlsm import`` was asked to do. Each field is the option of that name."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class ImportSettings:
    """One import. At most one of `timeseries`, `matrices` and `niistat` is given."""

    dest: Path
    participants: Path
    id_column: str | None = None
    #: ``NAME`` or ``NAME=IMAGE``. None means whatever the files themselves tell.
    atlas: str | None = None
    atlas_labels: Path | None = None
    timeseries: str | None = None
    matrices: str | None = None
    niistat: Path | None = None
    columns: Path | None = None
    lesions: str | None = None
    #: ``correlation``, ``fisher-z`` or ``distance``. None means correlation, by assumption.
    values: str | None = None
    #: ``time-by-regions`` or ``regions-by-time``. None means that the sizes tell.
    layout: str | None = None
