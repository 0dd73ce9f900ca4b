"""The atlases that ``tlsm atlas get`` can download, and the folder that keeps them.

Nothing here uses the network. ``jhu189.tsv`` holds the short names and tissue classes of JHU's
regions as NiiStat lists them, with the centroids of NiiStat's image.
"""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from tlsm_bids.core.model.cache import user_folder
from tlsm_bids.core.model.errors import MissingInputError, UsageError
from tlsm_bids.core.model.spaces import GENERATION_6, UNSPECIFIED

#: The environment variables that name the folder, and a mirror that holds the same files.
FOLDER_VARIABLE, MIRROR_VARIABLE = "TLSM_ATLAS_DIR", "TLSM_ATLAS_URL"
JHU_TABLE = Path(__file__).with_name("jhu189.tsv")

_GITHUB = "https://raw.githubusercontent.com"
_NIISTAT = f"{_GITHUB}/neurolabusc/NiiStat/79e8821480c6d0976bd7f8076f52b473a110b573/roi"
_LACUNA = (
    f"{_GITHUB}/m-petersen/lacuna/134a88f64ba9df360ae455f09220881cb851d71d/src/lacuna/data/atlases"
)
_SCHAEFER = _LACUNA + "/tpl-MNI152NLin6Asym_res-01_atlas-Schaefer2018_desc-{}Parcels7Networks_dseg"
_HCP1065 = f"{_LACUNA}/tpl-MNI152NLin2009aAsym_res-01_atlas-HCP1065_desc-thr0p1_probseg"


@dataclass(frozen=True)
class AtlasFile:
    """One file to download."""

    #: Its name in the folder, and on a mirror.
    name: str
    url: str
    sha256: str

    @property
    def path(self) -> Path:
        return atlas_folder() / self.name

    def is_intact(self) -> bool:
        """Whether it is there, with the right checksum."""
        try:
            with self.path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256
        except (OSError, UsageError):
            return False


@dataclass(frozen=True)
class KnownAtlas:
    """An atlas that can be asked for by name."""

    name: str
    regions: int
    credit: str
    #: The template that it was drawn on.
    space: str
    image: AtlasFile
    #: Its list of names, unless that comes with the product.
    labels: AtlasFile | None = None
    #: For tracts: what the methods paragraph calls them.
    in_methods: str = ""

    @property
    def files(self) -> tuple[AtlasFile, ...]:
        return (self.image,) if self.labels is None else (self.image, self.labels)

    def is_downloaded(self) -> bool:
        return all(file.is_intact() for file in self.files)

    def paths(self) -> tuple[Path, Path]:
        """The verified image and its label table."""
        if not self.is_downloaded():
            remedy = f"Run `tlsm atlas get {self.name}`, or set {FOLDER_VARIABLE} to its folder."
            if self.image.path.exists():
                raise MissingInputError(
                    f"Atlas {self.name} in {atlas_folder()} is incomplete or altered. {remedy}"
                )
            raise UsageError(f"Atlas {self.name} is not in {atlas_folder()}. {remedy}")
        return self.image.path, self.labels.path if self.labels else JHU_TABLE


def _schaefer(parcels: int, image: str, labels: str) -> KnownAtlas:
    name, start = f"Schaefer{parcels}", _SCHAEFER.format(parcels)
    return KnownAtlas(
        name,
        parcels,
        "Schaefer et al. (2018), 7 networks; MIT",
        GENERATION_6,
        AtlasFile(f"{name}.nii.gz", f"{start}.nii.gz", image),
        AtlasFile(f"{name}.txt", f"{start}.txt", labels),
    )


CATALOGUE = (
    KnownAtlas(
        "JHU",
        189,
        "Faria et al. (2012), as in NiiStat; GPL-2.0",
        UNSPECIFIED,  # one person's brain, fitted to the MNI152 by an affine
        AtlasFile(
            "JHU.nii",
            f"{_NIISTAT}/jhu.nii",
            "857c8e2603366fdf76377ed556b8af847ad3b819d148d7216899b885f52f3442",
        ),
    ),
    _schaefer(
        100,
        "23d54226fc7fe5a1b20844a1c8f8d8e23b59888f6442d7590eb983dd8e682e9a",
        "3c3501c33cfdb1ea4010827a040f0ebd3805a082e526406168a27902d25a1222",
    ),
    _schaefer(
        400,
        "abb8032840af30603995fd59634fd6bcd816088870de9061bbf90ad42c408d4d",
        "56781dc2357be34e66faf84ba8ae7762f7555c3607ac956b1fd5769a0c0d9879",
    ),
)

#: The atlases of named tracts, which have a volume for each.
TRACT_CATALOGUE = (
    KnownAtlas(
        "HCP1065",
        64,
        "tracts of Yeh (2022), from the Human Connectome Project; CC BY-SA 4.0",
        "MNI152NLin2009aAsym",
        AtlasFile(
            "HCP1065.nii.gz",
            f"{_HCP1065}.nii.gz",
            "81d40d4f20e4189fc73ab6f61101e7b33bdb7d7f5946caa22051c20dd6baac4e",
        ),
        AtlasFile(
            "HCP1065.txt",
            f"{_HCP1065}.txt",
            "219c4d60501b333f1205eb3238c799ec454a34a7e764b6d9f37eeceb7e8bb39b",
        ),
        "the HCP1065 atlas (Yeh, 2022), as binary masks cut at a probability of 0.1",
    ),
)


def known_tracts(name: str) -> KnownAtlas | None:
    """The catalogue's tracts of that name, in any letter case, with or without a hyphen."""
    wanted = name.casefold().replace("-", "")
    return next((own for own in TRACT_CATALOGUE if own.name.casefold() == wanted), None)


def known_atlas(name: str) -> KnownAtlas | None:
    """The catalogue's atlas of that name, in any letter case, with or without its size."""
    wanted = name.casefold().replace("-", "")
    spellings = ((a, (a.name.casefold(), f"{a.name}{a.regions}".casefold())) for a in CATALOGUE)
    return next((atlas for atlas, names in spellings if wanted in names), None)


def atlas_folder() -> Path:
    """Where downloaded atlases are kept."""
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return Path(chosen).expanduser().absolute()
    if (cache := user_folder()) is None:
        raise UsageError(f"There is no home folder to keep atlases in. Set {FOLDER_VARIABLE}.")
    return cache / "atlases"
