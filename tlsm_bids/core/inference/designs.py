"""Builds designs from scores, and refuses those that cannot be tested."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tlsm_bids.core.model.arrays import Flags, Floats, Ints
from tlsm_bids.core.model.design import Design, varies
from tlsm_bids.core.model.errors import DataError, UsageError, listing
from tlsm_bids.core.model.option_names import flag_name, for_command

_QUANTILES = {"median": (1 / 2,), "tertiles": (1 / 3, 2 / 3)}


def parse_cuts(split: str) -> tuple[float, ...]:
    """The cuts of a ``CUT[,CUT]`` split; none for a named one."""
    if split in (*_QUANTILES, "none"):
        return ()
    try:
        cuts = tuple(sorted({float(cut) for cut in split.split(",")}))
    except ValueError:
        cuts = (math.nan,)
    if not all(map(math.isfinite, cuts)):
        raise UsageError(
            f"{flag_name('split')} {split} is not median, tertiles, none, or cuts such as 93.8 "
            "or 25,50,75."
        )
    return cuts


def split_scores(
    scores: Floats, split: str, name: str
) -> tuple[Ints, tuple[str, ...], tuple[float, ...]]:
    """Each score's group, the groups' names, and the cuts. A score on a cut goes below it."""
    cuts = parse_cuts(split)
    if not cuts:
        # Ranks are rounded first: 2/3 of 9 must be 6, or a score on the cut would go above it.
        ranks = np.round(np.array(_QUANTILES[split]) * (len(scores) - 1), 9)
        cuts = tuple(np.interp(ranks, np.arange(len(scores)), np.sort(scores)).tolist())
    # Equal differences, such as 70.3 - 60.1 and 80.4 - 70.2, must not be parted by rounding.
    rounding = 1e-11 * np.median(np.abs(scores))
    groups = np.searchsorted(cuts, scores - rounding - 1e-11 * np.abs(scores), side="left")
    numbered = tuple(f"band{number}" for number in range(1, len(cuts) + 2))
    levels = {1: ("low", "high"), 2: ("low", "middle", "high")}.get(len(cuts), numbered)
    empty = [level for index, level in enumerate(levels) if index not in groups]
    if empty:
        values, counts = np.unique(scores, return_counts=True)
        tied = f"{counts.max()} of {len(scores)} people score {values[counts.argmax()]:g}"
        raise DataError(
            f"{flag_name('split')} {split} leaves nobody in the {' or '.join(empty)} group of "
            f"{name!r}: it cuts at {listing(f'{cut:g}' for cut in cuts)}, scores run from "
            f"{values[0]:g} to {values[-1]:g}{f', and {tied}' if counts.max() > 1 else ''}. Equal "
            f"scores always share a group. Give your own cuts, or use {flag_name('split')} none."
        )
    return groups, levels, cuts


def encode(values: Sequence[Any], levels: Sequence[Any] | None = None) -> Ints:
    """Each value's index into `levels`, which are by default the sorted distinct values."""
    index = {level: code for code, level in enumerate(levels or sorted(set(values)))}
    return np.array([index[value] for value in values], dtype=np.intp)


def adjust(design: Design, covariates: Mapping[str, Sequence[Any]]) -> tuple[Design, list[str]]:
    """Add covariates: numbers as they are, and text as categories.

    Also return the names of those that add nothing, being constant or absorbed by the others.
    """
    idle = []
    if design.blocks is not None and not (design.paired or design.repeated):
        check_categories(encode(design.blocks.tolist()), flag_name("blocks"))
    for name, values in covariates.items():
        columns = as_columns(values, f"The covariate {name!r}")
        earlier = [] if design.covariates is None else [design.covariates]
        wider = replace(design, covariates=np.hstack([*earlier, columns]))
        if wider.adjustment.shape[1] == design.adjustment.shape[1]:
            idle.append(name)
            continue
        if wider.tested.shape[1] < design.tested.shape[1] and design.residual_df > columns.shape[1]:
            raise DataError(
                f"The covariate {name!r} determines {design.name!r}, alone or with the "
                "covariates before it, so nothing is left to test. Leave it out."
            )
        design = wider
    return design, idle


def as_columns(values: Sequence[Any], what: str) -> Floats:
    """Numbers as one column, and text as an indicator for each category but the first."""
    if not any(isinstance(value, str) for value in values):
        return np.asarray(values, dtype=float)[:, None]
    codes = encode([str(value) for value in values])
    check_categories(codes, what)
    return np.eye(codes.max() + 1)[codes, 1:]


def moderated(
    design: Design, name: str, values: Sequence[Any], order: Sequence[str] = ()
) -> Design:
    """The design that tests the score's products with a moderator, and holds both fixed.

    A moderator of text has its categories in `order`, or else in alphabetical order. The squares
    of both are held fixed too: where the score follows the moderator, their product would
    otherwise stand in for a curve in either.
    """
    moderator, present = as_columns(values, f"The moderator {name!r}"), set(values)
    levels: tuple[str, ...] = ()
    if isinstance(values[0], str):
        levels = tuple(level for level in order or sorted(present) if level in present)
        moderator = np.eye(len(levels))[encode(values, levels), 1:]
    if not any(map(varies, moderator.T)):
        raise DataError(f"Everyone has the same {name!r}, so it cannot moderate anything.")
    score = (
        np.eye(len(design.levels))[design.groups, 1:] if design.levels else design.values[:, None]
    )
    # Centring changes no test, and keeps a large mean from drowning the product in rounding.
    products = np.einsum("is,im->ism", score - score.mean(0), moderator - moderator.mean(0))
    earlier = [] if design.covariates is None else [design.covariates]
    curves = [np.square(own - own.mean(0)) for own in (score, moderator) if len(np.unique(own)) > 2]
    return replace(
        design,
        covariates=np.hstack([*earlier, score, moderator, *curves]),
        products=products.reshape(len(design), -1),
        moderator=name,
        moderator_levels=levels,
        flips=True,
    )


def check_categories(codes: Ints, what: str) -> None:
    """Refuse a factor or blocks that leave most rows alone, or almost no degrees of freedom."""
    sizes = np.bincount(codes)
    alone, left = int((sizes == 1).sum()), len(codes) - len(sizes)
    if len(sizes) > 3 and (2 * alone > len(codes) or left < 3):
        raise DataError(
            f"{what} has {len(sizes)} categories for {len(codes)} rows, and {alone} rows are alone "
            "in theirs, so almost nothing is left to test. If it holds amounts, write them as "
            "numbers in one unit. Otherwise merge categories, or leave it out."
        )


def check_design(design: Design) -> None:
    """Raise DataError, naming the cause, if the design cannot be tested."""
    name = repr(design.name)
    if len(design.levels) == 1:
        raise DataError(
            f"Everyone has {name} = {design.levels[0]!r}, so there is nothing to compare. Choose "
            f"another score{for_command(', or widen --where')}."
        )
    if design.levels and design.sizes.min() < 2:
        small = [
            f"{level!r} has {size}"
            for level, size in zip(design.levels, design.sizes, strict=True)
            if size < 2
        ]
        raise DataError(
            f"Every group of {name} needs at least two people, but {listing(small)}. Leave such "
            f"groups out{for_command(' with --where')}, or choose another {flag_name('split')}."
        )
    if len(design) < 3:
        raise DataError(f"Only {len(design)} people have data and {name}; a test needs three.")
    if not varies(design.values):
        raise DataError(
            f"Everyone has {name} = {design.values[0]:g}: a constant score cannot be tested."
        )
    if design.products is not None:
        if design.tested.shape[1] < design.products.shape[1] or design.residual_df < 1:
            raise DataError(
                f"The interaction of {name} and {design.moderator!r} cannot be estimated. The "
                "score must vary at each value of the moderator, and the people must outnumber "
                f"the terms. Leave out small groups{for_command(' with --where')}, or use fewer "
                "covariates."
            )
        return
    within_blocks = design if design.covariates is None else replace(design, covariates=None)
    if within_blocks.tested.shape[1] == 0 and design.repeated:
        raise DataError(
            f"{name} is the same in all of each person's sessions, and {flag_name('repeated')} "
            "tests only what changes within people. Give a score for each session, or relate "
            f"this one to the change between two sessions with {flag_name('paired')}."
        )
    if within_blocks.tested.shape[1] == 0:
        raise DataError(
            f"{name} is constant within every block, so permuting within blocks changes nothing. "
            f"Leave out {flag_name('blocks')}."
        )
    if within_blocks.tested.shape[1] < len(design.levels) - 1 and design.sites is not None:
        raise DataError(
            f"Some groups of {name} never share a site, or a block within one, with the others, so "
            f"they cannot be told from their site. Leave them out{for_command(' with --where')}."
        )
    if within_blocks.tested.shape[1] < len(design.levels) - 1:
        raise DataError(
            f"Some groups of {name} never share a block with the others, so permuting within "
            f"blocks cannot compare them. Leave them out{for_command(' with --where')}, or leave "
            f"out {flag_name('blocks')}."
        )
    if design.residual_df < 1 or design.tested.shape[1] < max(len(design.levels) - 1, 1):
        raise DataError(
            f"{len(design)} rows are too few to test {name} beside {design.nuisance.shape[1]} "
            "terms for the mean, blocks and covariates. Use fewer covariates."
        )


def shown_groups(design: Design) -> tuple[Ints, tuple[str, ...]]:
    """The groups that figures compare. Only for them, a continuous score is split in two."""
    if design.levels:
        return design.groups, design.levels
    return upper_half(design.values) * 1, ("low", "high")


def upper_half(scores: Floats) -> Flags:
    """Flag the scores above the median, or those at the median if no score is higher."""
    if not len(scores):
        return np.zeros(0, dtype=bool)
    return (scores > np.median(scores)) | (scores == scores.max())
