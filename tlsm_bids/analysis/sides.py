"""Lesions of both sides in one cohort: who is mirrored, and a row for each side."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tlsm_bids.analysis.people import People, choose_people
from tlsm_bids.analysis.questions import Contrast
from tlsm_bids.analysis.sampling import AdjustedSample
from tlsm_bids.analysis.saved_model import as_needed
from tlsm_bids.analysis.variables import Tables, Variables, as_text
from tlsm_bids.core.connectivity.mirror import without_mirror_image
from tlsm_bids.core.model.errors import DataError, UsageError, listing
from tlsm_bids.core.model.option_names import flag_name, for_command, is_in_python
from tlsm_bids.core.model.predictor import Covariate
from tlsm_bids.core.model.results import SIDE, VOLUME, Member, Regions, RowPlan
from tlsm_bids.core.model.settings import Question

_SPELLINGS = {
    "left": ("left", "l", "lh"),
    "right": ("right", "r", "rh"),
    "both": ("both", "bilateral", "b"),
    "none": ("none",),
}
_WHY_NOT = {
    "left": "a left-sided lesion",
    "right": "a right-sided lesion",
    "both": "a lesion on both sides",
    None: "a lesion of unknown side",
}
#: Above the first share of variance, being mirrored goes with the score. At the second, it is it.
_CONFOUNDED, _SAME = 0.05, 0.99


def check_side_options(question: Question) -> None:
    """Refuse what ``--mirror`` cannot go with."""
    if question.mirror and question.case:
        raise UsageError(
            "--mirror cannot go with --case. A case is compared with the same regions of the "
            "reference people, and mirroring it would make normal asymmetry look abnormal."
        )
    if question.mirror and question.each_side:
        raise UsageError("--mirror pools the two sides, and --each-side parts them. Choose one.")


def sides_of_people(variables: Variables) -> dict[str, str | None]:
    """Each participant's side: ``left``, ``right``, ``both`` or ``none``; None if it is unknown.

    All of a person's sessions have one side, so that they stay comparable.
    """
    variable = variables.measured_or_listed(SIDE)
    seen: dict[str, set[str]] = defaultdict(set)
    for scan in (member.scan for member in variables.members):
        value = variable.value(scan.participant, scan.session)
        text = "" if value is None else variable.levels.get(as_text(value), as_text(value))
        word = text.casefold().removesuffix("hemisphere").strip()
        seen[scan.participant] |= {side for side, own in _SPELLINGS.items() if word in own}
    sides: dict[str, str | None] = {}
    for label, own in seen.items():
        lesioned = own - {"none"}
        sides[label] = "both" if len(lesioned) > 1 else min(lesioned or own, default=None)
    if not {"left", "right"} & {*sides.values()}:
        flag = flag_name("mirror" if variables.question.mirror else "each-side")
        raise DataError(
            f"{flag} needs the lesions' sides, and nobody's is known to be left or right. Give "
            f"{for_command('lesion masks, or a column ')}{SIDE}, as left, right, both or none."
        )
    return sides


def choose_mirrored(
    members: Sequence[Member], tables: Tables, question: Question, seed: int
) -> frozenset[str]:
    """The people to flip: all with right-sided lesions, and the same share of those with none.

    Healthy brains are not symmetric. If only patients were flipped, that alone would make them
    differ from controls.
    """
    variables = Variables(tables, members, question)
    sides = sides_of_people(variables)
    chosen = choose_people(members, variables, question, question.exclude).chosen
    scores = [variables[name] for name in (*question.score, *question.difference)]
    tested = defaultdict(list)
    for label, own in chosen.items():
        values = [s.value(label, members[index].scan.session) for s in scores for index in own]
        if not scores or any(value is not None for value in values):
            tested[sides[label]].append(label)
    share = len(tested["right"]) / max(len(tested["right"]) + len(tested["left"]), 1)
    drawn = np.random.default_rng(seed).permutation(len(tested["none"]))
    controls = [tested["none"][at] for at in drawn[: round(share * len(drawn))]]
    return frozenset([*controls, *(label for label, side in sides.items() if side == "right")])


def with_mirrored(members: Iterable[Member], people: frozenset[str]) -> tuple[Member, ...]:
    """The members, with those of these people marked as flipped."""
    return tuple(replace(own, mirrored=own.scan.participant in people) for own in members)


def with_one_side(people: People, variables: Variables) -> People:
    """Leave out those whose lesion has no one side, and warn of them."""
    sides = sides_of_people(variables)
    lost = {own: _WHY_NOT[sides[own]] for own in people.chosen if sides[own] in ("both", None)}
    for side, advice in (("both", ""), (None, f" The {SIDE} of a control is none.")):
        labels = [f"sub-{label}" for label in lost if sides[label] == side]
        if labels and not is_in_python():  # whose notes list everyone who is left out
            who = "1 person is" if len(labels) == 1 else f"{len(labels)} people are"
            variables.warnings.append(
                f"{who} left out, with {_WHY_NOT[side]}: {listing(labels)}.{advice}"
            )
    chosen = {label: own for label, own in people.chosen.items() if label not in lost}
    if not chosen:
        raise DataError(f"Nobody is left whose lesion is on one side: {listing({*lost.values()})}.")
    return replace(people, chosen=chosen, left_out={**people.left_out, **lost})


def rows_as_asked(
    contrast: Contrast, variables: Variables, rows_of: Callable[[Contrast], Iterable[RowPlan]]
) -> Iterable[RowPlan]:
    """A test's rows: mirrored, for each side, or as they are."""
    if variables.question.each_side:
        return _rows_by_side(contrast, variables, rows_of)
    if variables.question.mirror:
        return [_as_mirrored(row, variables) for row in rows_of(contrast)]
    return rows_of(contrast)


def _rows_by_side(
    contrast: Contrast, variables: Variables, rows_of: Callable[[Contrast], Iterable[RowPlan]]
) -> Iterator[RowPlan]:
    """The rows of the left-sided lesions, and then of the right. Controls are in both."""
    sides = sides_of_people(variables)
    for side, other in (("left", "right"), ("right", "left")):
        if not any(sides[label] == side for label in contrast.values):
            raise DataError(
                f"Nobody with {contrast.name!r} has {_WHY_NOT[side]}. Leave out --each-side."
            )
        values = {label: own for label, own in contrast.values.items() if sides[label] != other}
        others = {label: _WHY_NOT[other] for label in contrast.values if label not in values}
        try:
            for row in rows_of(replace(contrast, values=values)):
                yield replace(row, lesion_side=side, left_out={**row.left_out, **others})
        except DataError as error:
            raise DataError(
                f"Among the {side}-sided lesions: {error} For the {other} side alone, use --where "
                f"{SIDE}={other} in place of --each-side."
            ) from None


def _as_mirrored(row: RowPlan, variables: Variables) -> RowPlan:
    """The row with a note on its mirroring, and with no model to save.

    Raises UsageError if the mirroring alone would give it an effect.
    """
    members = [variables.members[index] for index in np.atleast_2d(row.members)[0]]
    flipped = len({member.scan.participant for member in members if member.mirrored})
    notes = [
        f"{flipped} of the {row.people} people were mirrored. So x < 0 is the lesion's side "
        "(ipsi), and x > 0 is the other (contra)."
    ]
    share = _share_explained(row, np.array([member.mirrored for member in members], float))
    if share >= _SAME:
        raise UsageError(
            f"With {flag_name('mirror')}, {row.design.name!r} tells who was flipped, so the "
            "brain's normal asymmetry alone would give an effect. Leave out "
            f"{flag_name('mirror')}."
        )
    if share > _CONFOUNDED:
        notes.append(
            f"Who was flipped goes with {row.design.name!r}, and side is not held fixed, so the "
            f"brain's normal asymmetry can pass for an effect in {row.stage}."
        )
        variables.warnings.append(notes[-1])
    if row.terms is not None:
        notes.append("No model is saved, since it would not fit new people who are not mirrored.")
    return replace(row, notes=(*row.notes, *notes), terms=None)


def side_without_term(
    adjusted: AdjustedSample, variables: Variables, needed: Sequence[Covariate]
) -> tuple[Covariate, ...]:
    """The measured side, for a model that has no term for it, as one of left-sided lesions has not.

    The model can then tell when a new person's lesion lies on a side that it has not seen.
    """
    is_measured = {own.name: own.is_measured for own in needed}
    if SIDE in is_measured or SIDE not in adjusted.columns or not is_measured.get(VOLUME):
        return ()
    side = as_needed(variables.measured_or_listed(SIDE), adjusted.columns[SIDE])
    return (side,) if side.is_measured and side.levels else ()


def _share_explained(row: RowPlan, flipped: np.ndarray) -> float:
    """How much of being mirrored goes with the score, where that could mislead a test."""
    design = row.design
    is_within_people = design.paired or design.repeated or design.change
    if "networks" not in row.needs | row.view_sources or is_within_people or SIDE in row.covariates:
        return 0.0
    left = design.residualise(flipped)
    return float(np.square(left @ design.tested).sum() / (left @ left)) if left @ left > 1e-9 else 0


def refuse_unpaired(regions: Regions, rows: Sequence[RowPlan]) -> None:
    """Raise UsageError if these rows read a region that has no mirror image in the atlas."""
    by_region = {"networks", "disconnection", "lesion_loads"}
    if not any((row.needs | row.view_sources) & by_region for row in rows):
        return
    atlas = regions.whole
    if lone := sorted({*regions.chosen} & {*without_mirror_image(atlas)}):
        raise UsageError(
            f"{flag_name('mirror')} exchanges regions whose names differ only in their side, as in "
            f"_L and _R. These have no such mirror image, and do not lie on the midline: "
            f"{listing([atlas.regions[index] for index in lone], 3)}. Leave them out, use an atlas "
            "of paired regions, such as AAL or JHU, or use a test by voxel."
        )
