"""``--network``: adds a network to an earlier import, as a small import of its own inside it."""

import re
import shutil
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import CannotWriteError, DataError, UsageError, listing
from tlsm_bids.core.model.import_settings import ImportSettings
from tlsm_bids.core.model.kinds import CUT, DISTANCE, PEARSON, STRUCTURAL, kind_of_matrix
from tlsm_bids.core.model.scans import DatasetPlan
from tlsm_bids.core.model.settings import Selection
from tlsm_bids.core.stages.contracts import Measure
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.derivatives.files import write_text
from tlsm_bids.derivatives.imported import SUMMARY, new_dataset, write_description
from tlsm_bids.inputs.datasets.imported import (
    ADDED,
    added_folders,
    import_entry,
    plan_imported,
    scans_joined,
)
from tlsm_bids.tools.importing.loose import import_loose
from tlsm_bids.tools.importing.roster import Roster, read_roster
from tlsm_bids.tools.importing.summary import ImportSummary

_OF_THE_FIRST = (
    *("timeseries", "niistat", "lesions", "missing_values"),
    *("atlas", "atlas_labels", "atlas_space"),
)


def earlier_table(dest: Path) -> Path:
    """The table of people that `dest` was imported with."""
    return Path(_earlier(dest)["Options"]["participants"])


def add_network(settings: ImportSettings, summary: ImportSummary) -> Path:
    """Store the matrices in a folder of their own, and return it. Nothing else is touched."""
    name, about = str(settings.network), _earlier(settings.dest)
    _check_options(settings)
    if not about.get("Atlas"):
        raise UsageError(
            f"{settings.dest} has no atlas, and a network needs one. Import it again with --atlas."
        )
    earlier = plan_imported(settings.dest, about, Selection())
    (atlas,), folder = earlier.atlases, settings.dest / ADDED / name
    if settings.weights:
        settings = replace(settings, matrices=settings.weights, weights=None, values="weights")
    _check_spelling(name, settings.dest)
    roster = _roster(settings, summary)
    with new_dataset(folder) as root:
        writer = import_loose(settings, roster, root, summary, atlas)
        writer.conclude(summary, "regions" in settings.in_order)
        _check_name(name, str(writer.holds), earlier)
        scans = [plan.scan for plan in earlier.scans]
        joined = scans_joined(scans, writer.scans)
        if not joined:
            raise DataError(
                f"No matrix is of a person and session in {settings.dest}. The matrices are of "
                f"{listing(sorted(map(str, writer.scans)), 2)}, and it holds {listing(scans, 2)}. "
                "Check the pattern's {participant} and {session}."
            )
        summary.matched.append(f"{len(joined)} of {len(scans)} scans have the network {name}.")
        summary.leave_out(f"without the network {name}", [str(s) for s in scans if s not in joined])
        unused = sorted(map(str, writer.scans - set(joined.values())))
        summary.leave_out("with a matrix but no scan in the earlier import, and not used", unused)
        options = {key: value for key, value in asdict(settings).items() if value is not None}
        described = {"Atlas": atlas.name, "Regions": atlas.regions, "Holds": writer.holds}
        write_description(root, name, {**described, "Options": options})
        write_text(root / SUMMARY, summary.text())
    return folder


def keep_added(dest: Path, root: Path, atlas: Atlas | None, summary: ImportSummary) -> None:
    """Copy the networks that were added to `dest` into `root`, which is to replace it."""
    for folder in added_folders(dest):
        about = import_entry(folder)
        if atlas is None or (about["Atlas"], about["Regions"]) != (atlas.name, [*atlas.regions]):
            raise CannotWriteError(
                f"{dest} also holds the network {folder.name}, whose regions are not those of this "
                f"import. Give another folder, or remove {folder} yourself."
            )
        summary.warnings.append(
            f"The network {folder.name} of the earlier import is kept, and joined to these people "
            f"by their IDs. To drop it, remove {folder}."
        )
    if (dest / ADDED).is_dir():
        shutil.copytree(dest / ADDED, root / ADDED, symlinks=True)


def _earlier(dest: Path) -> dict[str, Any]:
    if "Options" not in (about := import_entry(dest)):
        raise UsageError(
            f"--network adds to an earlier import, and {dest} holds none. Import the people and "
            "their first network or their masks without it."
        )
    return dict(about)


def _check_options(settings: ImportSettings) -> None:
    if given := [name for name in _OF_THE_FIRST if getattr(settings, name)]:
        raise UsageError(
            f"--network adds ready matrices to the people and the atlas that {settings.dest} has. "
            f"--{given[0].replace('_', '-')} belongs to the first import, so leave it out here."
        )
    if bool(settings.matrices) == bool(settings.weights):
        raise UsageError("--network adds one network. Give either --matrices or --weights.")


def _roster(settings: ImportSettings, summary: ImportSummary) -> Roster:
    """The people. The first import's table is read as it was then."""
    if settings.participants != earlier_table(settings.dest):
        summary.assumed.append("The table gives only IDs. The scores stay the first import's.")
        return read_roster(settings, summary)
    options = _earlier(settings.dest)["Options"]
    names = ("id_column", "event", "niistat")
    as_then = {name: getattr(settings, name) or options.get(name) for name in names}
    return read_roster(replace(settings, **as_then), ImportSummary())


def _check_spelling(name: str, dest: Path) -> None:
    if not re.fullmatch("[A-Za-z0-9]{1,30}", name):
        raise UsageError(f"--network {name!r} must be up to 30 letters and digits, such as dti.")
    for other in (folder.name for folder in added_folders(dest)):
        if other != name and other.casefold() == name.casefold():
            raise UsageError(f"{dest} has the network {other}. Write it alike, to replace it.")


def _check_name(name: str, holds: str, earlier: DatasetPlan) -> None:
    """Refuse a name that stands for other values, or for a network that the first import gives."""
    kind, registry = kind_of_matrix(holds), Registry.load()
    if kind == CUT and name != CUT.name:
        raise UsageError(
            f"What a lesion cuts is always named {CUT.name}. Give --network {CUT.name}."
        )
    held = {file.holds for plan in earlier.scans for file in plan.region_files} - {"lesion-load"}
    if name == kind.name and kind not in map(kind_of_matrix, held):
        return
    entries = (own for own in registry.entries if own.kind is Measure and own.source.built_in)
    kinds = [registry.build(Measure, entry.stage_class.name).kind for entry in entries]
    kinds += [PEARSON, DISTANCE, *STRUCTURAL]
    if name.casefold() in {text.casefold() for own in kinds for text in (own.name, own.label)}:
        raise UsageError(
            f"The name {name} is taken, by a network of the first import or of tlsm-bids itself. "
            "Give --network another."
        )
