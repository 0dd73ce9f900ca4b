"""What the answer and the methods say of several networks, and of differences between sets."""

from collections.abc import Iterator

from tlsm_bids.core.model.findings import Addition, Finding
from tlsm_bids.core.model.kinds import STRUCTURAL, NetworkKind
from tlsm_bids.core.model.network_names import by_network, without_network
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports.network_wording import DISTANCE_WORDS, absent_edges, structural_methods
from tlsm_bids.reports.numbers import decimals
from tlsm_bids.reports.wording import joined


def which_networks(finding: Finding, most: int) -> Iterator[str]:
    """What each network adds to a prediction, or which networks' views carry a test."""
    if finding.additions:
        ordered = sorted(finding.additions, key=lambda own: -own.value)
        yield f"The network {'; '.join(map(_adds, ordered))}."
    elif finding.feature != "prediction" and (carrying := by_network(finding.carried_by)):
        named = [
            f"{network} ({', '.join(finding.brief(without_network(view)) for view in views)})"
            if len(views) <= most
            else network
            for network, views in carrying.items()
        ]
        yield f"It is seen in {joined(named)}."


def _adds(addition: Addition) -> str:
    others, interval = joined(addition.to), f"{decimals(addition.low)} to {decimals(addition.high)}"
    if addition.low > 0:
        return f"{addition.network} adds {decimals(addition.value)} to {others} ({interval})"
    return f"{addition.network} is not shown to add to {others} ({interval})"


def further_methods(saved: SavedGroup) -> Iterator[str]:
    """The networks beside the one that the paragraph has described, and the views of each."""
    further = saved.manifest.get("further_networks")
    rows = [row for row in saved.results if row.network]
    if not (further and rows):
        return
    first, *_ = names = [own["kind"]["name"] for own in (saved.manifest["network"], *further)]
    yield (
        f"That was the network {first}. The networks {joined(names)} were analysed together, on "
        "the same regions, in the participants who had them all."
    )
    for about in further:
        kind = NetworkKind(**about["kind"])
        at = f", with the distance {DISTANCE_WORDS[about['distance']]}" if kind.distances else ""
        measure = about["methods"] if about["methods"] and kind not in STRUCTURAL else ""
        yield f"The network {kind.name} held {measure or f'the {kind.words}'}{at}."
        if kind in STRUCTURAL:
            yield from structural_methods(kind, about["methods"])
        if kind.transform == "log":
            yield "Its views of edges took log(1 + w)."
        yield from absent_edges(kind, about["distance"])
    for test, views in dict.fromkeys(
        (row.test, tuple(row.features or row.views or row.views_show)) for row in rows
    ):
        lists = [
            f"{joined(list(map(without_network, own)))} of {network}"
            for network, own in by_network(views).items()
        ]
        yield f"The test {test} took the views {'; and '.join(lists)}."


def difference_methods(saved: SavedGroup) -> Iterator[str]:
    """How the feature sets and the networks of a prediction were compared."""
    tables = [saved.result_table(row.id, "differences") for row in saved.results if row.features]
    if any(map(len, tables)):
        yield (
            "Two feature sets were compared by the difference of their held-out R² on the same "
            "folds, with an uncorrected 95% interval from the same bootstrap samples."
        )
    if any(any(table.columns["added"]) for table in tables if len(table)):
        yield (
            "What a network adds was that difference between a mixture of all the networks' "
            "models and a mixture without its own. In each training fold, a network's models were "
            "mixed by their leave-one-out errors, and what each network then predicted beyond the "
            "covariates was added with a weight from 0 to 1."
        )
