"""Any test on networks that are held in memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tlsm_bids.analysis.networks import joined_members
from tlsm_bids.analysis.sides import refuse_unpaired
from tlsm_bids.api.columns import Rows, named_columns
from tlsm_bids.api.copies import NotCopies, copied_networks, refuse_copies
from tlsm_bids.api.held import HeldNetworks, with_lobes
from tlsm_bids.api.people import index_of
from tlsm_bids.api.question import Arguments, as_items
from tlsm_bids.api.running import Comparison, as_seed, build_stage
from tlsm_bids.api.several import hold_each
from tlsm_bids.core.connectivity.mirror import mirror_order
from tlsm_bids.core.connectivity.strength import homotopic_pairs, strength_measures
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.errors import DataError, listing
from tlsm_bids.core.model.kinds import NetworkKind, holds_correlations
from tlsm_bids.core.model.network_names import in_each
from tlsm_bids.core.model.option_names import naming_arguments
from tlsm_bids.core.model.outcome import Outcome
from tlsm_bids.core.model.results import FROM_DIAGRAMS, STRENGTH, Member, Regions
from tlsm_bids.core.stages.contracts import Filtration, Kernel, Statistic
from tlsm_bids.core.topology.distances import shared_regions, usable_regions
from tlsm_bids.inputs.atlases.region_sets import read_lobes


def compare_networks(
    networks: Any,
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
    lesion_volume: Iterable[float] | None = None,
    lesion_side: Iterable[str] | None = None,
    mirror: bool = False,
    moderator: Iterable[Any] | None = None,
    specific: Mapping[str, Iterable[Any]] | None = None,
    difference: Any = None,
    columns: Mapping[str, Iterable[Any]] | None = None,
    summaries: str | Iterable[str] = (),
    paired: tuple[str, str] | None = None,
    repeated: bool = False,
    participants: Iterable[Any] | None = None,
    sessions: Iterable[Any] | None = None,
    adjust_strength: bool = False,
    regions: Any = None,
    lobes: Any = None,
    kind: str | NetworkKind | Mapping[str, str | NetworkKind] | None = None,
    distance: str = "1-r",
    filtration: str | Filtration = defaults.FILTRATION,
    dimension: int = 1,
    cycles: str = "all",
    kernel: str | Kernel = defaults.KERNEL,
    permutations: int | None = None,
    seed: int = 0,
    not_copies: NotCopies = False,
) -> Outcome:
    """Test whether networks go with a score, by any test that needs no lesions.

    It has the group level's defaults and designs, and gives its numbers for the same people in
    the same order. It runs the one test, with none of the checks that a report adds.

    Rows are matched by position. All the pandas objects that are given must have the same index.

    Parameters
    ----------
    networks : array_like of shape (people, regions, regions)
        Or a list, dict or Series of matrices, which may be DataFrames that name their columns.
        An unusable region has NaN in its row and column. For several networks of the same people,
        as with ``--network``, give a dict of those by name, such as ``{"pearson": …, "dti": …}``.
    score : array_like or pandas.Series, optional
        Text, or two distinct values, are groups. A missing value is refused, not dropped. Leave it
        out to compare the sessions of `paired` or `repeated` with each other.
    test : str or Statistic, optional
        A specification, such as ``nbs:threshold=3.5``, or a stage of your own. The default is
        ``omnibus``; with a `kernel`, ``permanova``; and for a kind with no diagram, ``clsm``.
    split : str, optional
        How numbers become groups: ``median``, ``tertiles``, cuts such as ``25,50``, or ``none``.
        By default the score stays whole, and a test that needs groups splits it at the median.
    covariates : dict or pandas.DataFrame, optional
        Columns to adjust for, by name. Text is categorical.
    categories, numbers : iterable of str, optional
        The columns whose numbers name categories, and those whose numbers are amounts. A covariate
        or moderator of a few whole numbers, such as sites 1, 2 and 3, must be in one of them.
    missing_values : iterable of float or str, optional
        As ``--missing-values``: codes such as 999, whose people are left out, or ``"none"``. A
        number of that kind that lies far from the rest is refused until this says which it is.
    blocks : array_like, optional
        People are exchanged only with those who have the same value, such as their family. It
        is not for one person's sessions, which need `paired` or `repeated`.
    site : array_like, optional
        As ``--site``: each row's site, which is held fixed. ``predict`` leaves out whole sites.
    adjust : {"auto", "none"}, default "auto"
        As ``--adjust``. ``auto`` holds fixed the lesion's volume and side where they are known,
        the number of usable regions, and for a test on diagrams the overall strength.
    lesion_volume, lesion_side : array_like, optional
        Each lesion's volume, and its side as ``left``, ``right``, ``both`` or ``none``. Networks
        from `load` bring their own. A covariate of either name takes its place.
    mirror : bool, default False
        As ``--mirror``: exchanges left and right regions in the networks of right-sided lesions.
        It needs the sides, and names of `regions` such as ``Insula_L`` and ``Insula_R``.
    moderator : array_like, optional
        Tests whether the link between the networks and the score depends on this.
    specific : dict or pandas.DataFrame, optional
        Other scores to hold fixed, by name, as ``--specific`` does. Only `score` is tested.
    difference : tuple of array_like, dict or pandas.DataFrame, optional
        In place of `score`: two scores, whose difference is tested once each is standardised.
    columns : dict or pandas.DataFrame, optional
        Further columns by name, for a test whose options name them, as those of ``mediation`` do.
        They may be `SavedStudy.lesion_loads`. Those that the test does not name are ignored.
    summaries : str or iterable of str, optional
        As ``--summaries``, such as ``"power"``. Their tables and sentences join the test's.
    paired : tuple of str, optional
        Two sessions, before and after. With a `score`, the change in the network is tested
        against it, or against its own change if it differs between the sessions.
    repeated : bool, default False
        Whether to test within people over all their sessions, with a term for the session.
    participants, sessions : array_like, optional
        Each row's person and session. By default, the levels ``participant_id`` and ``session``
        of an index.
    adjust_strength : bool, default False
        Whether to hold the mean and the SD of each network's edges fixed also where `adjust`
        does not, as in a test by edge.
    regions : sequence of str, pandas.DataFrame or str, optional
        The rows' names; or a table with the columns ``name`` and perhaps ``lobe``; or an atlas,
        such as ``"AAL"``, whose order the rows have. Without names, maps give row numbers.
    lobes : sequence or dict, optional
        Each region's lobe or network, in order or by name, for ``cnbs`` and `cycles`.
    kind : str, NetworkKind or dict, optional
        What the values are: ``correlation`` (r, not Fisher's z), ``distance``, ``weights``, or
        the name of a measure. By default, correlations, unless the networks are from `load`.
        Several networks take a dict by name, and one that is named as a kind is of that kind.
    distance : str, default "1-r"
        As ``--distance``. For a kind other than correlations, the default is the kind's own.
    filtration : str or Filtration, default "rips"
    dimension : int, default 1
        0 for components, 1 for loops, 2 for voids.
    cycles : str, default "all"
        The bars to test, as ``--cycles``.
    kernel : str or Kernel, default "heat"
    permutations : int, optional
        The number of draws. By default, the test's own.
    seed : int, default 0
        Fixes the draws.
    not_copies : iterable or bool, default False
        As ``--not-copies``: people who look like copies of each other, and are not. Rows that have
        no labels go by their positions. True confirms everyone.

    Returns
    -------
    Outcome
        With the test's `maps`, `tables` and `notes`.

    Raises
    ------
    UsageError
        If the test cannot take this design, or needs lesions.
    DataError
        If a matrix is faulty, a value is missing, indices differ, a person has several rows
        outside a design of sessions, two people's data are copies, or partial correlations are
        given different regions.

    Examples
    --------
    In these simulated networks, regions a and b are coupled in the second group.

    >>> import numpy as np
    >>> import tlsm_bids
    >>> series = np.random.default_rng(0).normal(size=(20, 5, 100))
    >>> series[10:, 0] += series[10:, 1]
    >>> networks = [np.corrcoef(each) for each in series]
    >>> outcome = tlsm_bids.compare_networks(
    ...     networks, [0] * 10 + [1] * 10, test="clsm", regions=list("abcde"), permutations=999
    ... )
    >>> outcome.maps["edges"].query("p_fwe < 0.01")[["node_a", "node_b", "p_fwe"]]
      node_a node_b  p_fwe
    0      a      b  0.001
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
        mirror=mirror,
        moderator=moderator,
        specific=specific,
        difference=difference,
        columns=_named_by(test, columns),
        paired=paired,
        repeated=repeated,
        participants=participants,
        sessions=sessions,
    )
    with naming_arguments():
        given, as_given = zip(*hold_each(networks, kind, regions), strict=True)
        held = as_given[0]
        labelled = next((own for own in given if index_of(own)), given[0])
        asked = arguments.about(labelled, Rows(len(held.participants), "networks"))
        atlas = with_lobes(held.atlas, lobes)
        atlas = replace(atlas, lobes=read_lobes(None, atlas))
        each = as_given = tuple(
            replace(own, atlas=atlas, participants=asked.labels) for own in as_given
        )
        if mirror:
            asked = asked.mirrored(as_seed(seed))
            each = tuple(_mirrored(own, asked.members) for own in each)
        held, further = each[0], [own.kind for own in each[1:]]
        measured = {own.kind.name: list(_measured(asked.members, own)) for own in each}
        asked = replace(asked, members=joined_members(measured))
        comparison = Comparison.build(
            test,
            kernel,
            permutations,
            filtration=filtration,
            distance=distance,
            dimension=dimension,
            cycles=cycles,
            summaries=as_items(summaries),
        )
        plan = comparison.plan(asked, held.kind, atlas, further)
        if mirror:
            everywhere = Regions(whole=atlas, chosen=tuple(range(len(atlas.regions))))
            refuse_unpaired(everywhere, plan.rows)
        if adjust_strength and not plan.rows[0].holds_strength:
            strength = in_each(plan.rows[0].networks, STRENGTH)
            wider = replace(asked.question, covariates=(*asked.question.covariates, *strength))
            plan = comparison.plan(replace(asked, question=wider), held.kind, atlas, further)
        rows, pipeline = sorted(plan.rows[0].members.ravel().tolist()), comparison.pipeline
        people = [member.scan.participant for member in asked.members]
        for data, unmirrored, own in zip(given, as_given, each, strict=True):
            _refuse_unlike_partials(own, rows)
            refuse_copies(data, copied_networks(data, unmirrored), people, not_copies)
        made = (pipeline.filtration, distance, dimension, pipeline.has_rings)
        drawn = rows if plan.reads & FROM_DIAGRAMS else []
        diagrams = {row: held.diagram(row, *made) for row in drawn}
        others = [
            (own, {row: own.diagram(row, *made) for row in drawn if own.kind.distances})
            for own in each[1:]
        ]
        cautions = [caution for own in each for caution in _cautions(own)]
        return comparison.run(plan, held, diagrams, seed, cautions, mirror, others)


def _named_by(test: str | Statistic | None, columns: Any) -> dict[str, Any]:
    """Those of the caller's columns that the test names."""
    if test is None or columns is None:
        return {}
    with naming_arguments():
        given, wanted = (
            named_columns(columns, "columns"),
            build_stage(Statistic, test).named_columns,
        )
    return {name: given[name] for name in wanted if name in given}


def _mirrored(held: HeldNetworks, members: Sequence[Member]) -> HeldNetworks:
    order = mirror_order(held.atlas.regions)
    pairs = zip(members, held.networks or (), strict=True)
    networks = [own[np.ix_(order, order)] if member.mirrored else own for member, own in pairs]
    if (counts := held.streamlines(range(len(members)))) is not None:
        counts = np.fmin(counts, counts[np.ix_(order, order)])
    return replace(held, networks=networks, counts=counts)


def _measured(members: Sequence[Member], held: HeldNetworks) -> Iterator[Member]:
    """The members, each with the usable regions and the strength of its network."""
    pairs = homotopic_pairs(held.atlas.regions)
    for member, network in zip(members, held.networks or (), strict=True):
        usable, strength = usable_regions(network), strength_measures(network, held.kind, pairs)
        yield replace(member, usable_nodes=int(usable.sum()), strength=strength)


def _refuse_unlike_partials(held: HeldNetworks, rows: Sequence[int]) -> None:
    if not held.kind.conditional:
        return
    shared = shared_regions(map(held.network, rows))
    if any(usable_regions(held.network(row)).sum() > len(shared) for row in rows):
        raise DataError(
            "A partial correlation is given all the other usable regions, and these networks lack "
            "different ones, which alone makes them differ. Estimate everyone's from the series "
            f"of the {len(shared)} regions that all have. Networks from `load` are made that way."
        )


def _cautions(held: HeldNetworks) -> Iterator[str]:
    """What about the matrices themselves can make a result mislead."""
    blank = []
    for label, network in zip(held.participants, held.networks or (), strict=True):
        if (network == 0)[~np.eye(len(network), dtype=bool)].reshape(len(network), -1).all(1).any():
            blank.append(label)
    if blank and holds_correlations(held.kind):
        yield (
            f"In networks {listing(blank)}, a region has r = 0 with every other. If it had no "
            "signal, make its row and column NaN."
        )
