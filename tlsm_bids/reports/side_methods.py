"""The methods' sentences on cohorts with lesions of both sides."""

from collections.abc import Iterator, Set

from tlsm_bids.derivatives.group.reading import SavedGroup

_LEFT_OUT = "Participants whose lesion was bilateral, or of unknown side, were left out."


def side_methods(saved: SavedGroup, reads: Set[str]) -> Iterator[str]:
    """Who was mirrored and how, or that the sides were analysed apart."""
    included = {person.participant_id: person for person in saved.people if person.included}
    if saved.manifest["settings"].get("each_side"):
        has_controls = any(person.lesion_side == "none" for person in included.values())
        controls = ", each with the participants who had no lesion" if has_controls else ""
        yield f"Left-sided and right-sided lesions were analysed apart{controls}. {_LEFT_OUT}"
    if not saved.is_mirrored:
        return
    flipped = [person for person in included.values() if person.mirrored]
    controls_flipped = sum((person.lesion_side or "").casefold() == "none" for person in flipped)
    by_voxel = reads & {"masks", "disconnection_maps"}
    ways = ["voxels were reflected in the template's plane x = 0"] if by_voxel else []
    if reads - by_voxel:
        ways.append("left and right partners were exchanged, and midline structures were kept")
    yield (
        f"The data of the {len(flipped) - controls_flipped} participants with right-sided lesions "
        f"were mirrored ({'; '.join(ways)}), so that the left stood for the lesioned hemisphere."
    )
    if controls_flipped:
        yield (
            f"So were those of {controls_flipped} participants with no lesion, drawn at random to "
            "make the same share."
        )
    yield _LEFT_OUT
