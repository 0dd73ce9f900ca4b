"""Several networks in one analysis: who has them all, and which views each gives to a test."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from tlsm_bids.analysis.prediction.features import COMBINED
from tlsm_bids.core.connectivity.strength import homotopic_pairs
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.errors import UsageError, listing
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.model.network_names import by_network, in_network, network_of
from tlsm_bids.core.model.option_names import for_command
from tlsm_bids.core.model.results import USABLE, Member, stored_sources
from tlsm_bids.core.stages.contracts import Statistic, Summary, reads_of
from tlsm_bids.core.stages.guards import blaming
from tlsm_bids.core.stages.views import View, ViewStatistic, is_topological, stored_source


def joined_members(each: Mapping[str, Sequence[Member]]) -> tuple[Member, ...]:
    """From the members in each network: members who have ``networks`` only if they have them all.

    Each network's measures are kept under its name. Those with no name are the first network's.
    """
    if len(each) == 1:
        return tuple(*each.values())
    joined = []
    for members in zip(*each.values(), strict=True):
        measures = {
            in_network(network, name): value
            for network, own in zip(each, members, strict=True)
            for name, value in {**own.strength, USABLE: own.usable_nodes}.items()
            if value is not None
        }
        has = frozenset.intersection(*(own.has for own in members))
        joined.append(replace(members[0], has=has, strength={**members[0].strength, **measures}))
    return tuple(joined)


def views_of_each(
    stage: ViewStatistic, specs: Iterable[str], kinds: Sequence[NetworkKind]
) -> tuple[str, ...]:
    """The views, with each view of a network once for each of `kinds`, unless it names its own.

    A network that cannot give a view gives its plain edges instead, so that none goes untested.
    """

    def of_kind(kind: NetworkKind, spec: str) -> str:
        view = stage.view(spec)
        suits = view.suits(kind) and (kind.distances or not is_topological(view))
        return in_network(kind.name, spec if suits else defaults.BASELINE_VIEW)

    listed = list(dict.fromkeys(specs))
    views = [spec for spec in listed if spec != COMBINED]
    shared = [s for s in views if not network_of(s) and stored_source(stage.view(s)) == "networks"]
    found = [spec for spec in views if spec not in shared]
    found += [of_kind(kind, spec) for kind in kinds for spec in shared]
    return tuple(dict.fromkeys([*found, *(spec for spec in listed if spec == COMBINED)]))


def on_each(test: Statistic, kinds: Sequence[NetworkKind]) -> tuple[Statistic, tuple[str, ...]]:
    """The test on the views of several networks, and those views. Any other comes as it is."""
    if len(kinds) < 2 or not isinstance(test, ViewStatistic):
        return test, ()
    with blaming(test):
        views = views_of_each(test, test.view_names, kinds)
        wider = test.on_views(views)
    return (test, ()) if wider is None else (wider, views)


def fits(view: View, kind: NetworkKind, regions: Sequence[str]) -> bool:
    """Whether networks of this kind, on these regions, can give the view."""
    return view.suits(kind) and (view.lies_on != "partners" or bool(homotopic_pairs(regions)))


def as_run(test: Statistic, kinds: Sequence[NetworkKind], regions: Sequence[str]) -> Statistic:
    """The test without the views that it will leave out, so that the methods do not name them."""
    if not kinds or not isinstance(test, ViewStatistic):
        return test
    named = {kind.name: kind for kind in kinds}
    kept = [
        spec
        for spec in test.view_names
        if fits(test.view(spec), named.get(network_of(spec), kinds[0]), regions)
    ]
    return (test.on_views(kept) or test) if 0 < len(kept) < len(test.view_names) else test


def check_networks(stage: Statistic | Summary, kinds: Sequence[NetworkKind]) -> None:
    """Refuse a stage that names another network than these, or would read just one of several."""
    names = [kind.name for kind in kinds]
    named = by_network(stage.view_names if isinstance(stage, ViewStatistic) else ())
    for network in (network for network in named if network not in names):
        raise UsageError(
            f"The view {named[network][0]} is of the network {network!r}, and this analysis has "
            f"{listing(names)}.{for_command(' Name each network in --network.')}"
        )
    if len(kinds) > 1 and not named and "networks" in stored_sources(reads_of(stage)):
        raise UsageError(
            f"{stage.name} takes one network, and there are several: {listing(names)}. Run it on "
            f"each in turn. {defaults.OMNIBUS_TEST} and {defaults.PREDICTION_TEST} take several."
        )
