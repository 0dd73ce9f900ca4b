"""Any test on lesion masks, from images and scores."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from tlsm_bids.analysis.mirrored_names import shown_regions, shown_result, shown_tracts
from tlsm_bids.analysis.sides import refuse_unpaired
from tlsm_bids.api.columns import Rows
from tlsm_bids.api.copies import NotCopies, refuse_copies
from tlsm_bids.api.held_lesions import NEEDS_MORE, HeldLesions, hold_lesions, listed_lesions
from tlsm_bids.api.question import Arguments, PosedQuestion, as_items
from tlsm_bids.api.running import Comparison, as_seed, own_tables
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import DataError, UsageError, nearest
from tlsm_bids.core.model.option_names import naming_arguments
from tlsm_bids.core.model.outcome import Outcome
from tlsm_bids.core.model.results import Member, Regions, RowResult
from tlsm_bids.core.model.scans import ScanMetrics
from tlsm_bids.core.model.spaces import in_space
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.stages.contracts import Statistic
from tlsm_bids.derivatives.files import as_nifti
from tlsm_bids.derivatives.group.columns import described
from tlsm_bids.derivatives.group.maps import MapOutputs
from tlsm_bids.inputs.atlases.loading import load_atlases
from tlsm_bids.inputs.atlases.places import PlaceNames, load_peak_atlases
from tlsm_bids.inputs.atlases.region_sets import named_regions, read_region_set
from tlsm_bids.inputs.lesions.tract_damage import open_tracts
from tlsm_bids.inputs.lesions.tracts import find_tracts

_HELD = frozenset({"masks", "lesion_loads"})


def map_lesions(
    lesions: Any,
    score: Iterable[Any] | None = None,
    *,
    test: str | Statistic | None = None,
    split: str | None = None,
    covariates: Mapping[str, Iterable[Any]] | None = None,
    categories: Iterable[str] = (),
    numbers: Iterable[str] = (),
    missing_values: Iterable[float | str] = (),
    blocks: Iterable[Any] | None = None,
    site: Iterable[Any] | None = None,
    adjust: str = "auto",
    moderator: Iterable[Any] | None = None,
    specific: Mapping[str, Iterable[Any]] | None = None,
    difference: Any = None,
    mirror: bool = False,
    side: str | None = None,
    space: str | None = None,
    controls: Iterable[Any] = (),
    atlas: str = "AAL",
    regions: Any = None,
    peak_atlas: str | Iterable[str] = (),
    tracts: str | os.PathLike[str] | None = None,
    permutations: int | None = None,
    seed: int = 0,
    not_copies: NotCopies = False,
) -> Outcome:
    """Test where damage goes with a score, from lesion masks in MNI space.

    The masks are checked, placed and measured as at the participant level. The test has the group
    level's defaults, and gives its numbers for the same people in the same order.

    Rows are matched by position. All the pandas objects that are given must have the same index.

    Parameters
    ----------
    lesions : list, dict or pandas.Series
        A path or a nibabel image for each person. Their grids may differ.
    score : array_like or pandas.Series
        Text, or two distinct values, are groups. A missing value is refused, not dropped.
    test : str or Statistic, optional
        One that needs only lesions, such as ``vlsm:correction=tfce``, ``mlsm`` or ``rlsm``. The
        default is that of the command for masks alone.
    split, covariates, categories, numbers, missing_values, blocks, site
        As in `compare_networks`.
    moderator, specific, difference
        As in `compare_networks`.
    adjust : {"auto", "none"}, default "auto"
        ``auto`` holds fixed each lesion's volume and side, which are measured from its mask.
    mirror : bool, default False
        As ``--mirror``: flips right-sided lesions to the left.
    side : {"left", "right"}, optional
        Maps only the lesions of this side, with any `controls`, as a row of ``--each-side`` does.
    space : str, optional
        As ``--lesion-space``: the template of the masks whose names and sidecars state none.
    controls : iterable, optional
        The people who have no lesion, by label or else by position. Only their masks may be empty.
    atlas : str, default "AAL"
        As ``--atlas``: a known name, or ``NAME=IMAGE``. It gives the regions of ``rlsm``.
    regions : str, path or list of str, optional
        As ``--regions``, or a list of the atlas's names. Only these regions' voxels are read.
    peak_atlas : str or list of str, optional
        As ``--peak-atlas``: the atlases that name the peaks, in place of `atlas`.
    tracts : str or path, optional
        As ``--tracts``: named tracts, for ``tractmap`` and for the names of peaks.
    permutations : int, optional
        The number of draws. By default, the test's own.
    seed : int, default 0
        Fixes the draws.
    not_copies : iterable or bool, default False
        As in `compare_networks`.

    Returns
    -------
    Outcome
        With the test's `maps`, `tables` and `notes`, and its `images` on the 1 mm template grid.

    Raises
    ------
    UsageError
        If the test cannot take this design, or needs more than masks.
    DataError
        If a mask is faulty or not in MNI space, a value is missing, or two masks are copies.

    Examples
    --------
    In these simulated lesions, the score follows damage to one voxel in the left insula.

    >>> import nibabel
    >>> import numpy as np
    >>> import tlsm_bids
    >>> rng, affine = np.random.default_rng(0), np.diag([6.0, 6, 6, 1])
    >>> affine[:3, 3] = -44, 0, -6
    >>> masks = (rng.random((24, 3, 3, 3)) < 0.5).astype("uint8")
    >>> images = [nibabel.Nifti1Image(mask, affine) for mask in masks]
    >>> score = 5 * masks[:, 1, 1, 1] + rng.normal(size=24)
    >>> outcome = tlsm_bids.map_lesions(
    ...     images, score, test="vlsm", space="MNIColin27", permutations=199
    ... )
    >>> outcome.tables["clusters"][["voxels", "node"]]
       voxels      node
    0     216  Insula_L
    >>> outcome.images["thresholded"].shape
    (193, 229, 193)
    """
    arguments = Arguments(
        score=score,
        split=split,
        covariates=covariates,
        categories=categories,
        numbers=numbers,
        missing_values=missing_values,
        blocks=blocks,
        site=site,
        adjust=adjust,
        moderator=moderator,
        specific=specific,
        difference=difference,
        mirror=mirror,
    )
    with naming_arguments():
        if score is None and difference is None:
            raise UsageError("Give a `score`.")
        if side not in (None, "left", "right") or (side and mirror):
            raise UsageError("`side` must be 'left' or 'right', and cannot go with `mirror`.")
        items = listed_lesions(lesions)
        asked = arguments.about(lesions, Rows(len(items), "lesions"))
        holds = _HELD if tracts is None else _HELD | {"tracts"}
        comparison = Comparison.build(
            test, defaults.KERNEL, permutations, holds=holds, otherwise=NEEDS_MORE
        )
        analysed = _regions(load_atlases([atlas], None, "`atlas`")[0], regions, peak_atlas)
        people = [member.scan.participant for member in asked.members]
        without_lesion = _rows_of(controls, people)
        source = None if tracts is None else find_tracts(os.fspath(tracts), flag="`tracts`")
        with open_tracts(source) if source else nullcontext() as opened:
            held = hold_lesions(items, asked.labels, analysed, space, without_lesion, opened)
        refuse_copies(lesions, held.copied(), people, not_copies)
        held = replace(held, participants=people)
        asked = replace(asked, members=list(_measured(asked.members, held)))
        if side:
            asked, held = _of_side(asked, held, side)
        if mirror:
            asked = asked.mirrored(as_seed(seed))
            held = held.mirrored(asked.members)
        plan = comparison.plan(asked, held.kind, held.atlas)
        if mirror:
            refuse_unpaired(analysed, plan.rows)
        result, outcome = comparison.compute(plan, held, {}, seed, tuple(_cautions(held)))
        if mirror:
            result, held = shown_result(result), replace(held, regions=shown_regions(analysed))
            held = replace(held, named_tracts=shown_tracts(held.named_tracts))
        return _with_outputs(outcome, result, held, plan.members)


def _regions(atlas: Atlas, regions: Any, peak_atlas: Any) -> Regions:
    limit = None
    if isinstance(regions, str | os.PathLike):
        limit = read_region_set(os.fspath(regions), atlas)
    elif regions is not None:
        limit = named_regions(list(as_items(regions)), atlas, "`regions`")
    return Regions(
        whole=atlas,
        chosen=limit or tuple(range(len(atlas.regions))),
        limit=limit,
        peak_atlases=load_peak_atlases(as_items(peak_atlas), atlas),
    )


def _rows_of(controls: Any, people: Sequence[str]) -> set[int]:
    labels = [label.removeprefix("sub-") for label in as_items(controls)]
    if unknown := [label for label in labels if label not in people]:
        raise DataError(
            f"`controls` names {unknown[0]!r}, who has no row. {nearest(unknown[0], people)}"
        )
    return set(map(people.index, labels))


def _measured(members: Sequence[Member], held: HeldLesions) -> Iterator[Member]:
    for member, own in zip(members, held.lesions, strict=True):
        yield replace(member, measures=ScanMetrics(lesion_volume=own.volume), lesion_side=own.side)


def _of_side(
    asked: PosedQuestion, held: HeldLesions, side: str
) -> tuple[PosedQuestion, HeldLesions]:
    if not any(own.side == side for own in held.lesions):
        raise DataError(f"Nobody has a {side}-sided lesion. Leave out `side`.")
    rows = [row for row, own in enumerate(held.lesions) if own.side in (side, "none")]
    members, lesions = [asked.members[row] for row in rows], [held.lesions[row] for row in rows]
    people = [member.scan.participant for member in members]
    return replace(asked, members=members), replace(held, participants=people, lesions=lesions)


def _cautions(held: HeldLesions) -> Iterator[str]:
    yield f"The masks are {in_space(held.space)}."
    yield from (warning for lesion in held.lesions for warning in lesion.warnings)


def _with_outputs(
    outcome: Outcome, result: RowResult, held: HeldLesions, members: Sequence[Member]
) -> Outcome:
    """The outcome with the tables and the images that the command would write."""
    from tlsm_bids.api.frames import frame_of

    rows = result.plan.members.tolist()
    overlap, atlas = held.overlap(rows), held.atlas
    names = PlaceNames(held.regions.peak_atlases or (atlas,), held.named_tracts)
    outputs = MapOutputs(atlas, overlap, names)
    maps, tables, images = {}, own_tables(result), {"overlap": as_nifti(overlap)}
    for found in result.maps:
        tables |= {name: frame_of(own) for name, own in outputs.tables(result, found).items()}
        if found.where.kind in tables:  # foci have a table of their own instead
            maps[str(found.where.kind)] = tables.pop(found.where.kind)
        for variant, image, _ in outputs.images(result, found):
            images[variant or "statistic"] = as_nifti(image)
    people = {
        "participant_id": [members[row].scan.participant for row in rows],
        "lesion_volume": [members[row].measures.lesion_volume for row in rows],
        "lesion_side": [members[row].lesion_side for row in rows],
        "mirrored": [members[row].mirrored for row in rows],
    }
    tables["participants"] = frame_of(described(Table(people)))
    return replace(outcome, maps=maps, tables=tables, images=images)
