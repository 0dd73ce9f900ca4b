"""Options' values and lists in the words of a paper."""

from collections import Counter
from collections.abc import Sequence

from tlsm_bids.core.model.network_names import split_name
from tlsm_bids.core.model.results import SIDE, STRENGTH, USABLE, VOLUME
from tlsm_bids.core.model.variables import Clause, factors_of
from tlsm_bids.core.topology.polygons import CycleSet

_MEASURES = {
    "lesion_volume": "lesion volume",
    "lesion_side": "lesion side",
    "usable_nodes": "the number of usable regions",
    "mean_fd": "mean framewise displacement",
    "retained_time": "the scan time retained",
    "mean_strength": "the mean strength of the edges",
    "sd_strength": "the standard deviation of the edges' strengths",
    "homotopic": "homotopic strength",
    "mean_lag": "mean haemodynamic lag",
}
#: The same in a short answer.
_IN_BRIEF = {
    VOLUME: "lesion size",
    SIDE: "side",
    USABLE: "usable regions",
    "mean_fd": "head motion",
    "mean_strength": "mean strength",
    "sd_strength": "the spread of strengths",
    "homotopic": "homotopic strength",
}
_COMPARISONS = {
    "!=": "was not",
    "<=": "was at most",
    ">=": "was at least",
    "<": "was under",
    ">": "was over",
    "=": "was",
}


def joined(words: Sequence[str], last: str = "and") -> str:
    """``a, b and c``"""
    return f" {last} ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def capitalised(text: str) -> str:
    """The text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def held_in_words(names: Sequence[str], most: int | None = None) -> list[str]:
    """Short words for the confounds, and then the user's covariates, cut to `most` if many."""
    names = _across_networks(names)
    ours = [name for name in _IN_BRIEF if name in names]
    if set(STRENGTH) <= set(ours):
        ours = [name for name in ours if name != STRENGTH[1]]
        words = _IN_BRIEF | {STRENGTH[0]: "overall strength"}
    else:
        words = dict(_IN_BRIEF)
    if VOLUME not in ours:
        words[SIDE] = "lesion side"
    own = [" × ".join(factors_of(name)) for name in names if name not in _IN_BRIEF]
    if most is not None and len(own) > most + 1:
        own = [*own[:most], f"{len(own) - most} more"]
    return [*(words[name] for name in ours), *own]


def _across_networks(names: Sequence[str]) -> list[str]:
    """A measure that is listed for several networks once, and that of one network in words."""
    counts, found = Counter(own for network, own in map(split_name, names) if network), []
    for name in names:
        network, own = split_name(name)
        if network and own in _IN_BRIEF:
            found.append(own if counts[own] > 1 else f"{_IN_BRIEF[own]} in {network}")
        else:
            found.append(name)
    return list(dict.fromkeys(found))


def cycles_in_words(spec: str) -> str:
    """Such as "LK1 rings of 4 regions" for ``LK1:order=4``."""
    chosen = CycleSet.parse(spec)
    kind = "rings" if chosen.needs_rings else "cycles"
    words = {"all": f"all {kind}", "lobes": "classed rings"}.get(chosen.name)
    bounds = {"": chosen.order, "at least ": chosen.min_order, "at most ": chosen.max_order}
    sizes = " and ".join(f"{bound}{size}" for bound, size in bounds.items() if size is not None)
    lasting = (
        f" that persist for {chosen.min_persistence:g} or more" if chosen.min_persistence else ""
    )
    return (words or f"{chosen.name} rings") + (f" of {sizes} regions" if sizes else "") + lasting


def variable_in_words(name: str) -> str:
    """A covariate. Those that we measure get their words, and users' columns keep their names."""
    network, measure = split_name(name)
    if network and measure in _MEASURES:
        return f"{_MEASURES[measure]} in {network}"
    words = [_MEASURES.get(factor, factor) for factor in factors_of(name)]
    return f"the interaction of {' with '.join(words)}" if len(words) > 1 else words[0]


def condition_in_words(clause: Clause) -> str:
    """Such as "age was at least 60" for ``age>=60``."""
    values = " or ".join(clause.values)
    return f"{variable_in_words(clause.column)} {_COMPARISONS[clause.sign]} {values}"


def cut_in_words(cut: float) -> str:
    """A short number as it is, and a long one to two decimals or three digits."""
    exact = f"{cut:.10g}"
    if len(exact.lstrip("-0.").replace(".", "")) <= 6:
        return exact
    return f"{cut:.2f}" if abs(cut) >= 1 else f"{cut:.3g}"
