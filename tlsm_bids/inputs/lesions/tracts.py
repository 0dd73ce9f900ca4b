"""Finds and reads what ``--tracts`` names: images of tracts, or bundles of streamlines."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import DataError, MissingInputError, listing, nearest
from tlsm_bids.core.model.spaces import UNSPECIFIED, need_warp
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.spatial.grids import (
    VoxelGrid,
    cropped,
    sample_nearest,
    sample_small_nearest,
)
from tlsm_bids.core.spatial.template import space_by_grid, template_brain, template_grid
from tlsm_bids.inputs.atlases import catalogue
from tlsm_bids.inputs.atlases.labels import read_labels
from tlsm_bids.inputs.atlases.loading import image_atlas, table_beside
from tlsm_bids.inputs.formats.bids_names import BidsFile
from tlsm_bids.inputs.formats.nifti import read_header, read_volume, stated_space, stream_volumes
from tlsm_bids.inputs.formats.tractograms import read_streamlines
from tlsm_bids.inputs.lesions.disconnection import IndexWriter, cut_streamlines

_IMAGE = re.compile(r"\.(nii|hdr)(\.gz)?$|\.mg[hz]$", re.IGNORECASE)
_BUNDLE = re.compile(r"\.(tck|trk|trx)(\.gz)?$", re.IGNORECASE)
#: The least share of the tracts that must lie in the template's brain. Nerves leave it.
_LEAST_INSIDE = 0.8
_LONGEST_NAME = 40


@dataclass(frozen=True, kw_only=True)
class TractFiles:
    """The files of some named tracts."""

    #: Letters and digits, for the names of files.
    name: str
    #: The file or folder that was given.
    path: Path
    #: A file for each tract, or one image of them all, which has a `table` of their names.
    files: tuple[Path, ...]
    table: Path | None = None
    space: str
    #: The entry in the catalogue, if they were asked for by name.
    known: catalogue.KnownAtlas | None = None

    @property
    def are_bundles(self) -> bool:
        return bool(_BUNDLE.search(self.files[0].name))

    @property
    def stems(self) -> list[str]:
        """The files' names without their endings."""
        return list(map(_stem, self.files))


def find_tracts(spec: str, space: str | None = None, flag: str = "--tracts") -> TractFiles:
    """The files of a name in the catalogue, an image, a bundle, or a folder of either."""
    path = Path(spec)
    if known := catalogue.known_tracts(spec):
        image, names = known.paths()
        space = space or known.space
        return TractFiles(
            name=known.name, path=image, files=(image,), table=names, space=space, known=known
        )
    if not path.exists():
        raise MissingInputError(
            f"{flag} {spec} is neither a file, a folder, nor one of `tlsm atlas list`. "
            + nearest(path.name, [own.name for own in catalogue.TRACT_CATALOGUE])
        )
    files = _files_in(path) if path.is_dir() else (path,)
    is_image = path.is_file() and not _BUNDLE.search(path.name)
    label = BidsFile.parse(path).get("atlas") or _stem(path)
    return TractFiles(
        name=re.sub("[^A-Za-z0-9]", "", label)[:_LONGEST_NAME] or "tracts",
        path=path,
        files=files,
        table=table_beside(path) if is_image else None,
        space=space or _space_of(path, files),
    )


def _stem(path: Path) -> str:
    return _BUNDLE.sub("", _IMAGE.sub("", path.name))


def _files_in(folder: Path) -> tuple[Path, ...]:
    """The folder's bundles or images, at any depth, in the order of their names."""
    shown = [
        path
        for path in folder.rglob("*")
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    bundles, images = ([p for p in shown if kind.search(p.name)] for kind in (_BUNDLE, _IMAGE))
    if bundles and images:
        raise DataError(
            f"{folder} holds both bundles, such as {min(bundles).name}, and images, such as "
            f"{min(images).name}. Give --tracts a folder of one kind."
        )
    if not (files := bundles or images):
        raise MissingInputError(
            f"{folder} holds no tracts. Give --tracts a folder with a .tck, .trk or .trx file for "
            "each bundle, or a NIfTI image for each probability map."
        )
    if twice := [stem for stem, count in Counter(map(_stem, files)).items() if count > 1]:
        raise DataError(
            f"{folder} has several files for the tract {listing(twice)}. A file's name is its "
            "tract's, so rename or remove some."
        )
    return tuple(sorted(files, key=_stem))


def _space_of(path: Path, files: Sequence[Path]) -> str:
    """The template by the files' names or sidecars, by their folder's name, or by their grid."""
    stated = {space: file for file in files if (space := stated_space(file))}
    for one, other in ((a, b) for a in stated for b in stated if need_warp(a, b)):
        raise DataError(
            f"{stated[one]} is in the space {one}, and {stated[other].name} in {other}. Bring all "
            "the tracts to one template."
        )
    if space := next(iter(stated), None) or stated_space(path):
        return space
    if _BUNDLE.search(files[0].name):
        return UNSPECIFIED
    return space_by_grid(read_header(files[0]).grid)


def read_tract_maps(source: TractFiles) -> Tracts:
    """The tracts of one or more images, on the template's grid, with the largest weight at 1."""
    names, voxels, weights = [], [], []
    for name, path, image in _images(source):
        own = _on_template(image, name, path)
        names.append(name)
        voxels.append(own[0])
        weights.append(own[1])
    largest = max(own.max() for own in weights)
    return _checked(source, names, voxels, [own / largest for own in weights])


def _images(source: TractFiles) -> Iterator[tuple[str, Path, Volume]]:
    """Each tract's name, its file and its image."""
    path = source.files[0]
    if source.path.is_dir():
        yield from zip(source.stems, source.files, map(read_volume, source.files), strict=True)
        return
    header = read_header(path)
    labels = read_labels(source.table) if source.table else []
    if header.volumes > 1:
        if len(labels) != header.volumes:
            found = f"{source.table} names {len(labels)}" if labels else "no table names them"
            raise DataError(
                f"{path} has {header.volumes} volumes, and {found}. Put a .txt of the same name "
                "beside it, with each volume's tract on a line."
            )
        labels.sort(key=lambda label: label.value or 0)
        for label, values in zip(labels, stream_volumes(path, header), strict=True):
            data = values.reshape(header.grid.shape, order="F")
            yield label.name, path, Volume(data, header.grid.affine)
        return
    image = read_volume(path)
    if len(labels) > 1:
        atlas = image_atlas(source.name, path, source.table)
        numbers = np.rint(image.data)
        for name, value in zip(atlas.regions, atlas.values or (), strict=True):
            yield name, path, Volume(numbers == value, image.affine)
        return
    values = np.unique(image.data[image.data > 0])
    if not labels and len(values) > 1 and (values == np.rint(values)).all():
        raise DataError(
            f"{path} holds {len(values)} whole numbers, which could be the labels of tracts or one "
            "tract's per cents. Put a table of the same name beside it: the columns index and "
            "name for labels, or else the one tract's name."
        )
    yield labels[0].name if labels else source.stems[0], path, image


def _on_template(image: Volume, name: str, path: Path) -> tuple[Ints, Floats]:
    """An image's voxels on the template's grid, and their values: as a mask is brought there."""
    part = cropped(image, np.abs(image.data) > 0)
    values = np.nan_to_num(part.data.astype(np.float32), posinf=np.inf, neginf=-np.inf)
    # Interpolation by splines leaves small negative values around a tract.
    if values.min() < -0.2 * values.max() or np.isinf(values).any():
        raise DataError(
            f"The tract {name} in {path} has values from {values.min():g} to {values.max():g}, so "
            "it is no probability map. Give maps that are 0 outside the tract and positive in it."
        )
    part, whole = Volume(np.maximum(values, 0), part.affine), template_grid()
    box = whole.box_around(VoxelGrid.of(part))
    box = tuple(
        slice(max(s.start, 0), min(s.stop, n)) for s, n in zip(box, whole.shape, strict=True)
    )
    sampled = sample_nearest(part, whole.part(box))
    found = np.nonzero(sampled > 0)
    if not len(found[0]):
        raise DataError(
            f"The tract {name} in {path} has no voxel on the template's grid. Remove it if it is "
            "empty, or else bring it to MNI space."
        )
    indices = tuple(axis + side.start for axis, side in zip(found, box, strict=True))
    return np.ravel_multi_index(indices, whole.shape).astype(np.int32), sampled[found]


def index_bundles(source: TractFiles, folder: Path) -> Tracts:
    """Index the bundles into an empty folder for `bundle_damage`, and return their densities."""
    index, shape, sizes, voxels, weights = IndexWriter(folder), template_grid().shape, [], [], []
    for path in source.files:
        counts, streamlines = np.zeros(int(np.prod(shape)), np.int32), 0
        for batch in read_streamlines(path):
            entered, times = np.unique(index.add(batch), return_counts=True)
            counts[entered] += times
            streamlines += len(batch.lengths)
        if not len(entered := np.flatnonzero(counts)):
            raise DataError(
                f"No streamline of {path} enters the template's grid. Give streamlines in MNI "
                "millimetres; MRtrix's tcktransform can warp them there."
            )
        in_c_order = np.ravel_multi_index(np.unravel_index(entered, shape, order="F"), shape)
        voxels.append(np.sort(in_c_order).astype(np.int32))
        weights.append(counts[entered][np.argsort(in_c_order)] / counts.max())
        sizes.append(streamlines)
    index.finish()
    np.save(folder / "bundles.npy", sizes)
    return _checked(source, source.stems, voxels, weights)


def bundle_damage(folder: Path, mask: Volume) -> Floats:
    """The share of each indexed bundle's streamlines that pass through the mask."""
    sizes = np.load(folder / "bundles.npy")
    cut = np.add.reduceat(cut_streamlines(folder, mask), np.cumsum(sizes) - sizes, dtype=np.intp)
    return np.asarray(cut / sizes)


def _checked(
    source: TractFiles, names: Sequence[str], voxels: Sequence[Ints], weights: Sequence[Floats]
) -> Tracts:
    """The tracts, unless too little of them lies in the template's brain."""
    grid = template_grid()
    brain = sample_small_nearest(template_brain(), grid).ravel()
    pairs = zip(voxels, weights, strict=True)
    inside = np.mean([np.average(brain[at], weights=own) for at, own in pairs])
    if inside < _LEAST_INSIDE:
        raise DataError(
            f"{source.path} is not in the template's space: only {inside:.0%} of its tracts lie "
            f"in the MNI152 brain, and {_LEAST_INSIDE:.0%} must. Bring them to MNI space."
        )
    return Tracts(
        tuple(names), grid.shape, grid.affine, tuple(voxels), tuple(weights), source.space
    )
