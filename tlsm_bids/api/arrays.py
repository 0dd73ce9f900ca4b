"""Diagrams from plain arrays, and tests on diagrams."""

import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlsm_bids.api.columns import Rows
from tlsm_bids.api.copies import NotCopies, copied_diagrams, refuse_copies
from tlsm_bids.api.held import (
    HeldNetworks,
    as_floats,
    atlas_of,
    doubt_about_diagonal,
    hold_networks,
    known_kind,
)
from tlsm_bids.api.people import with_labels_of
from tlsm_bids.api.question import Arguments
from tlsm_bids.api.running import Comparison, build_stage
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.errors import DataError, UsageError
from tlsm_bids.core.model.kinds import CORRELATION_DISTANCES, PEARSON
from tlsm_bids.core.model.limits import MAX_REGIONS
from tlsm_bids.core.model.option_names import naming_arguments
from tlsm_bids.core.model.outcome import Outcome
from tlsm_bids.core.model.results import STRENGTH
from tlsm_bids.core.stages.cohort import Cohort, CohortSource
from tlsm_bids.core.stages.contracts import Filtration, Kernel, Statistic
from tlsm_bids.core.stages.filtering import check_dimension, has_rings, network_diagram
from tlsm_bids.core.stages.guards import KernelFits

_NOT_IN_DIAGRAMS = (
    "Diagrams do not tell their networks' overall strength or usable regions, so these are not "
    "held fixed, and a change in either alone can make diagrams differ. compare_networks holds "
    "both fixed."
)


def diagrams(
    data: Iterable[ArrayLike],
    *,
    distance: str = "1-r",
    filtration: str | Filtration = defaults.FILTRATION,
    dimension: int = 1,
    rings: bool = False,
) -> list[Diagram]:
    """Compute a persistence diagram for each matrix or point cloud.

    Parameters
    ----------
    data : iterable of array_like
        Square matrices, or point clouds with a row for each point. A region whose row and column
        are NaN is dropped. Networks from `load` keep their kind and their regions' names.
    distance : str, default "1-r"
        What the arrays hold: correlations (``1-r``, ``1-abs``, ``sqrt`` or ``abs``), any
        strengths, which are ranked (``rank``), distances (``as-is``), or points (``euclidean``).
    filtration : str or Filtration, default "rips"
        A specification, as for ``--filtration``, or a stage of your own.
    dimension : int, default 1
        0 for components, 1 for loops, 2 for voids.
    rings : bool, default False
        Whether each bar gets its representative cycle, as row indices.

    Returns
    -------
    list of Diagram
        In each, the most persistent bar comes first. The list remembers the index of a Series,
        or the keys of a dict, so that `compare` can check them against the scores'.

    Raises
    ------
    DataError
        If an array is not what `distance` says. The message gives its position.

    See Also
    --------
    compare : Test diagrams against a score.

    Examples
    --------
    The sides of a unit square close a loop, which its diagonals fill in.

    >>> import tlsm_bids
    >>> square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    >>> (diagram,) = tlsm_bids.diagrams([square], distance="euclidean", rings=True)
    >>> diagram.bars.round(3).tolist(), sorted(diagram.rings[0])
    ([[1.0, 1.414]], [0, 1, 2, 3])
    """
    stage = build_stage(Filtration, filtration)
    check_dimension(stage, dimension)
    if rings and not has_rings(stage, dimension):
        raise UsageError(f"{stage.name!r} has no representative cycles in dimension {dimension}.")
    if "kind" in getattr(data, "attrs", {}):
        with naming_arguments():
            own = hold_networks(data).tested_diagrams(stage, distance, dimension, rings)
            return with_labels_of(data, own)
    found, doubt = [], None
    for index, item in enumerate(data.values() if isinstance(data, Mapping) else data):
        try:
            matrix = _matrix(item, distance)
            if distance in CORRELATION_DISTANCES and not doubt:
                doubt = doubt_about_diagonal(matrix)
                doubt = doubt and f"Array {index}: {doubt}"
            kind = "as-is" if distance == "euclidean" else distance
            found.append(network_diagram(matrix, stage, kind, dimension, rings=rings))
        except DataError as error:
            raise DataError(f"Array {index}: {error}") from None
    if doubt:
        warnings.warn(doubt, stacklevel=2)
    return with_labels_of(data, found)


def compare(
    diagrams: Sequence[Diagram],
    score: Iterable[Any] | None = None,
    *,
    split: str | None = None,
    covariates: Mapping[str, Iterable[Any]] | None = None,
    categories: Iterable[str] = (),
    numbers: Iterable[str] = (),
    missing_values: Iterable[float | str] = (),
    blocks: Iterable[Any] | None = None,
    site: Iterable[Any] | None = None,
    adjust: str = "auto",
    lesion_volume: Iterable[float] | None = None,
    lesion_side: Iterable[str] | None = None,
    moderator: Iterable[Any] | None = None,
    specific: Mapping[str, Iterable[Any]] | None = None,
    difference: Any = None,
    paired: tuple[str, str] | None = None,
    repeated: bool = False,
    participants: Iterable[Any] | None = None,
    sessions: Iterable[Any] | None = None,
    test: str | Statistic | None = None,
    kernel: str | Kernel = defaults.KERNEL,
    permutations: int | None = None,
    seed: int = 0,
    regions: Any = None,
    not_copies: NotCopies = False,
) -> Outcome:
    """Test whether diagrams go with a score.

    It has the designs of `compare_networks`. A diagram does not tell its network's overall
    strength or its usable regions, so those are not held fixed.

    Rows are matched by position. All the pandas objects that are given must have the same index.

    Parameters
    ----------
    diagrams : sequence of Diagram
        One for each person, or for each of their sessions.
    score : array_like or pandas.Series, optional
        Text, or two distinct values, are groups. A missing value is refused, not dropped.
    split, covariates, blocks, site, adjust, lesion_volume, lesion_side
        As in `compare_networks`. Diagrams from `load` bring their lesions' volumes and sides.
    categories, numbers, missing_values, moderator, paired, repeated, participants, sessions
        As in `compare_networks`.
    specific, difference
        As in `compare_networks`.
    test : str or Statistic, optional
        One that needs only diagrams. The default is ``permanova``, which takes any design.
    kernel : str or Kernel, default "heat"
        A specification, such as ``heat:sigma=adaptive``, or a stage of your own.
    permutations : int, optional
        The number of draws. By default, the test's own.
    seed : int, default 0
        Fixes the draws.
    regions : sequence of str, pandas.DataFrame or str, optional
        The names of the rows that rings index, for the maps; see `compare_networks`.
    not_copies : iterable or bool, default False
        As in `compare_networks`. Diagrams count as copies if they have the same five or more bars.

    Returns
    -------
    Outcome

    Raises
    ------
    UsageError
        If the test cannot take this design, or needs more than diagrams.
    DataError
        If a value is missing, indices differ, or the data leave nothing to test.

    See Also
    --------
    compare_networks : Any test, from the networks themselves.

    Examples
    --------
    Five short loops against five long ones: of the 252 ways to deal them into two groups, only
    this one and its mirror image differ so much.

    >>> import tlsm_bids
    >>> deaths = [0.40, 0.41, 0.42, 0.43, 0.44, 0.80, 0.81, 0.82, 0.83, 0.84]
    >>> found = [tlsm_bids.Diagram([[0.2, death]]) for death in deaths]
    >>> outcome = tlsm_bids.compare(found, ["patient"] * 5 + ["control"] * 5)
    >>> outcome.exact, round(outcome.p * 252)
    (True, 2)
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
        lesion_volume=lesion_volume,
        lesion_side=lesion_side,
        moderator=moderator,
        specific=specific,
        difference=difference,
        paired=paired,
        repeated=repeated,
        participants=participants,
        sessions=sessions,
    )
    with naming_arguments():
        given, loaded = checked_diagrams(diagrams), getattr(diagrams, "attrs", {})
        asked = arguments.about(diagrams, Rows(len(given), "diagrams"))
        comparison = Comparison.build(test or defaults.LINEAR_TEST, kernel, permutations)
        size = 1 + max((max(r, default=0) for d in given for r in d.rings or ()), default=0)
        atlas = atlas_of(loaded.get("atlas") if regions is None else regions, size)
        if len(atlas.regions) < size:
            raise DataError(f"A ring visits row {size - 1}, which `regions` does not reach.")
        plan = comparison.plan(asked, known_kind(loaded.get("kind", PEARSON)), atlas)
        if "rings" in plan.reads and any(d.rings is None and len(d) for d in given):
            raise UsageError("This test needs rings. Compute the diagrams with rings=True.")
        people = [member.scan.participant for member in asked.members]
        refuse_copies(diagrams, copied_diagrams(diagrams, given), people, not_copies)
        held = HeldNetworks(atlas, PEARSON, asked.labels)
        cautions = [] if set(STRENGTH) <= set(asked.question.covariates) else [_NOT_IN_DIAGRAMS]
        return comparison.run(plan, held, dict(enumerate(given)), seed, cautions)


def checked_diagrams(given: Any) -> list[Diagram]:
    """A caller's diagrams as a list, if they are diagrams, and of one dimension."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise UsageError("Give a list of diagrams, with one for each person.")
    listed = list(given)
    for position, item in enumerate(listed):
        if not isinstance(item, Diagram):
            raise UsageError(
                f"Item {position} is of type {type(item).__name__}, not Diagram. Give networks "
                "to compare_networks, or turn them into diagrams with tlsm_bids.diagrams or the "
                "transformer Diagrams. Diagram(bars) wraps bars from another library."
            )
    if len({diagram.dimension for diagram in listed}) > 1:
        raise DataError("The diagrams are of different dimensions. Compare one at a time.")
    return listed


def diagram_cohort(diagrams: Sequence[Diagram], kernel: Kernel, seed: int) -> Cohort:
    """A cohort that has diagrams and nothing else."""
    fits, rows = KernelFits(checked_diagrams(diagrams)), range(len(diagrams))
    embed = functools.partial(fits, kernel)
    source = CohortSource(None, rows, diagrams, embed, seed, build_stage, fits)
    return Cohort(source, np.array(rows))


def _matrix(item: Any, distance: str) -> Any:
    try:
        array = as_floats(item)
    except (TypeError, ValueError):
        raise DataError("It is not an array of numbers.") from None
    if array.ndim != 2 or (distance != "euclidean" and array.shape[0] != array.shape[1]):
        raise DataError(
            f"Its shape is {array.shape}. Give a list of square matrices, or of point clouds "
            "with distance='euclidean'."
        )
    if len(array) > MAX_REGIONS:
        raise DataError(f"It has {len(array):,} rows; the limit is {MAX_REGIONS:,}.")
    if distance != "euclidean":
        return array
    from scipy.spatial.distance import pdist, squareform

    return squareform(pdist(array))
