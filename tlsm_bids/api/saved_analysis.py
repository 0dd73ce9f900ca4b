"""A finished group analysis, as DataFrames and images."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tlsm_bids.api.frames import frame_of, read_frame, side_by_side
from tlsm_bids.core.model.errors import DataError, MissingInputError, listing, nearest
from tlsm_bids.derivatives.files import as_nifti, read_image, read_text
from tlsm_bids.derivatives.group.reading import SavedGroup

if TYPE_CHECKING:
    from nibabel import Nifti1Image


class SavedAnalysis:
    """One folder under ``group/``, as it was when it was made. `SavedStudy.analysis` opens one.

    Each table has the columns of its file, and their descriptions in ``attrs["descriptions"]``.

    Attributes
    ----------
    folder : pathlib.Path

    Examples
    --------
    Here ``out`` holds a simulated study with a loop planted on four regions, which was analysed
    with ``--score naming --tests nbs scaffoldmap --name naming``.

    >>> import tlsm_bids
    >>> analysis = tlsm_bids.load("out").analysis("naming")
    >>> analysis.results[["test", "n"]].to_dict("index")["namingContinuousNbs"]
    {'test': 'nbs', 'n': 24}
    >>> edges = analysis.table("namingContinuousNbs", "edges")
    >>> sorted(edges.nlargest(4, "statistic").node_a)
    ['r01', 'r01', 'r02', 'r03']
    >>> analysis.image("namingContinuousScaffoldmap", "thresholded").shape
    (45, 54, 45)
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._saved = folder, SavedGroup(folder)
        self._manifest = self._saved.manifest

    def __repr__(self) -> str:
        ids = list(self._manifest["results"])
        return f"<SavedAnalysis {self.folder.name!r}: {listing(ids, 6)}>"

    @property
    def results(self) -> pd.DataFrame:
        """A row for each test, indexed by its ``id``."""
        return self._read(self._saved.files.table("results")).set_index("id")

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each check of a ``result``. It is empty after ``--no-checks``."""
        return self._optional("checks", ["result", "check", "p"])

    @property
    def participants(self) -> pd.DataFrame:
        """A row for each person, score and split: the value, the group, and any exclusion."""
        return self._read(self._saved.files.table("participants"))

    @property
    def regions(self) -> pd.DataFrame:
        """The analysed regions: each ``node``, with its ``x``, ``y``, ``z`` and ``lobe``."""
        return self._read(self._saved.files.table("regions"))

    @property
    def cycles(self) -> pd.DataFrame:
        """A row for each bar of each person. It is empty if no test read diagrams."""
        return self._optional("cycles", ["participant_id", "session", "birth", "death", "nodes"])

    @property
    def cases(self) -> pd.DataFrame:
        """A row for each single case and measure. It is empty without ``--case``."""
        return self._optional("cases", ["participant_id", "measure", "p"])

    @property
    def settings(self) -> dict[str, Any]:
        """The options that it was run with."""
        return dict(self._manifest["settings"])

    @property
    def warnings(self) -> list[str]:
        """What the run warned of."""
        return list(self._manifest["warnings"])

    @property
    def methods(self) -> str:
        """The methods paragraph and its references, in Markdown."""
        self._refuse_changed()
        return read_text(self._saved.files.methods)

    def tables(self, result: str) -> list[str]:
        """List a result's tables.

        Parameters
        ----------
        result : str
            An ``id`` in `results`, or that of a summary.

        Returns
        -------
        list of str
            The names that `table` takes.
        """
        return list(self._table_names(result))

    def table(self, result: str, name: str) -> pd.DataFrame:
        """Read one of a result's tables.

        Parameters
        ----------
        result : str
            An ``id`` in `results`, or that of a summary.
        name : str
            Such as ``edges``, ``regions``, ``views`` or ``null``; see `tables`.

        Returns
        -------
        pandas.DataFrame
        """
        known = self._table_names(result)
        if name not in known:
            raise MissingInputError(f"{result} has no table {name!r}. {nearest(name, known)}")
        if of_stage := known[name]:
            return frame_of(self._saved.stage_table(result, of_stage))
        return self._read(self._saved.files.result_table(result, name))

    def image(self, result: str, variant: str = "") -> "Nifti1Image":
        """Read a result's map by voxel or by region.

        Parameters
        ----------
        result : str
            An ``id`` in `results`.
        variant : str, optional
            The file's ``desc-`` label, such as ``thresholded`` or ``logpfwe``. By default the map
            is the statistic everywhere that was tested, significant or not.

        Returns
        -------
        nibabel.Nifti1Image
            In MNI space, and in memory.
        """
        self._check(result)
        files = self._saved.files
        variants = sorted(filter(None, files.statmap_variants(result)))
        if not files.statmap(result).exists():
            raise MissingInputError(
                f"{result} has no image. Only maps by voxel have one, and maps by region in an "
                f"atlas with an image. Its tables are: {listing(self.tables(result))}."
            )
        if variant and variant not in variants:
            raise MissingInputError(
                f"{result} has no image {variant!r}. {nearest(variant, variants)}"
            )
        image: Nifti1Image = as_nifti(read_image(files.statmap(result, variant)))
        return image

    def _check(self, result: str) -> None:
        self._refuse_changed()
        if result not in self._manifest["results"]:
            known = nearest(str(result), self._manifest["results"])
            raise MissingInputError(f"{self.folder} has no result {result!r}. {known}")

    def _table_names(self, result: str) -> dict[str, str]:
        """For each name that `table` takes, the stage's name for it; "" if the core wrote it."""
        self._check(result)
        labels = self._saved.files.labels(result, ".tsv")
        ours = {label: "" for label in labels if not label.startswith("desc-")}
        listed = self._manifest["results"][result]["tables"]
        return side_by_side(ours, {n: n for n in listed if f"desc-{n}_table" in labels})

    def _optional(self, name: str, columns: list[str]) -> pd.DataFrame:
        self._refuse_changed()
        path = self._saved.files.table(name)
        return read_frame(path) if path.exists() else pd.DataFrame(columns=columns)

    def _read(self, path: Path) -> pd.DataFrame:
        self._refuse_changed()
        return read_frame(path)

    def _refuse_changed(self) -> None:
        if SavedGroup(self.folder).manifest["key"] != self._manifest["key"]:
            raise DataError(f"{self.folder} was made again since it was opened. Open it again.")
