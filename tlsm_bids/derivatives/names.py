"""The names of the participant level's files."""

from dataclasses import dataclass, replace
from pathlib import Path

from tlsm_bids.core.model.kinds import DISTANCE, FROM_TRACTOGRAM, PEARSON, NetworkKind
from tlsm_bids.core.model.scans import Scan


def network_entity(kind: NetworkKind) -> str:
    """The entity for a network in its diagrams' and figures' names; none for the usual one."""
    return "" if kind.name in (PEARSON.name, DISTANCE.name) else f"stat-{kind.label}_"


def cohort_page(root: Path) -> Path:
    """The page that shows everyone at a glance."""
    return root / "index.html"


def cohort_table(root: Path) -> Path:
    """The table behind that page."""
    return root / "participants_qc.tsv"


def tract_list(root: Path, name: str) -> Path:
    """The table of the named tracts that were saved under this name."""
    return root / "atlases" / f"atlas-{name}" / f"atlas-{name}_probseg.tsv"


def density_image(root: Path, name: str) -> Path:
    """The number of streamlines in each voxel, of the tractogram that has this name."""
    return root / "atlases" / "tractograms" / f"desc-{name}_stat-density_map.nii.gz"


@dataclass(frozen=True)
class ScanFiles:
    """Where one scan's outputs lie under the derivatives folder `root`."""

    root: Path
    scan: Scan

    @property
    def participant_folder(self) -> Path:
        return self.root / f"sub-{self.scan.participant}"

    @property
    def record(self) -> Path:
        return self.participant_folder / "log" / f"{self.scan}_record.json"

    @property
    def report(self) -> Path:
        return self.root / f"sub-{self.scan.participant}.html"

    @property
    def figures(self) -> Path:
        return self.participant_folder / "figures"

    @property
    def thumbnail(self) -> Path:
        return self.figures / f"{self.scan}_desc-lesion_thumbnail.png"

    @property
    def lesion_mask(self) -> Path:
        return self.anat("desc-lesion_mask.nii.gz")

    @property
    def disconnection_map(self) -> Path:
        return self.anat("stat-disconnection_map.nii.gz")

    def lesion_load(self, atlas: str) -> Path:
        return self.anat(f"atlas-{atlas}_stat-lesionload_mask.tsv")

    def region_disconnection(self, atlas: str) -> Path:
        return self.anat(f"atlas-{atlas}_stat-disconnection_mask.tsv")

    def tract_damage(self, tracts: str) -> Path:
        return self.anat(f"atlas-{tracts}_stat-tractdamage_mask.tsv")

    def lags(self, atlas: str) -> Path:
        return self.func(f"atlas-{atlas}_stat-lag_bold.tsv")

    def series(self, atlas: str) -> Path:
        return self.func(f"atlas-{atlas}_stat-mean_timeseries.tsv")

    def coverage(self, atlas: str) -> Path:
        return self.func(f"atlas-{atlas}_stat-coverage_bold.tsv")

    def timing(self, atlas: str) -> Path:
        return self.func(f"atlas-{atlas}_desc-timing_timeseries.tsv")

    def network(self, atlas: str, kind: NetworkKind) -> Path:
        return self._of(kind, f"atlas-{atlas}_stat-{kind.label}_relmat.tsv")

    def diagram(self, atlas: str, kind: NetworkKind, filtration: str) -> Path:
        label = "".join(letter for letter in filtration if letter.isalnum())
        return self._of(kind, f"atlas-{atlas}_{network_entity(kind)}desc-{label}_diagram.tsv")

    def views(self, atlas: str, kind: NetworkKind) -> Path:
        return self._of(kind, f"atlas-{atlas}_{network_entity(kind)}desc-views.npz")

    def network_figure(
        self, atlas: str, kind: NetworkKind, filtration: str | None, shows: str
    ) -> Path:
        """The figure that `shows` the ``network`` or its ``cycles``, without a file's ending."""
        label = "".join(filter(str.isalnum, filtration or ""))
        desc = f"desc-{label}_" if label else ""
        return self.figures / f"{self.scan}_atlas-{atlas}_{network_entity(kind)}{desc}{shows}"

    def anat(self, ending: str) -> Path:
        return self._session_folder / "anat" / f"{replace(self.scan, task=None)}_{ending}"

    def func(self, ending: str) -> Path:
        return self._session_folder / "func" / f"{self.scan}_{ending}"

    def of_run(self, run: str, ending: str) -> Path:
        """A file of the run with this label. A scan's only run may have an empty label."""
        return self.func(f"{run}_{ending}" if run else ending)

    def _of(self, kind: NetworkKind, ending: str) -> Path:
        return self.anat(ending) if kind in FROM_TRACTOGRAM else self.func(ending)

    @property
    def _session_folder(self) -> Path:
        session = self.scan.session
        return self.participant_folder / (f"ses-{session}" if session is not None else "")
