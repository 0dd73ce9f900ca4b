"""Kinds of network: what a matrix's values mean."""

import re
from dataclasses import dataclass, field, replace
from typing import Literal

from tlsm_bids.core.model import defaults

#: The distances that suit values from −1 to 1.
CORRELATION_DISTANCES = ("1-r", "1-abs", "sqrt", "abs")
#: Suits every kind: an edge's rank among the person's edges.
RANK = "rank"
_DISTANCES = (*CORRELATION_DISTANCES, "as-is", "inverse-log")


@dataclass(frozen=True, kw_only=True)
class NetworkKind:
    """What the values of a network are, and how they may be analysed.

    Parameters
    ----------
    name : str
        What ``--network`` calls it, in letters and digits.
    words : str
        Its name in a sentence, such as ``partial correlation``.
    label : str, optional
        Its ``stat-`` label in file names, in letters and digits. By default, `name`.
    transform : {"fisher-z", "log", "none"}
        What tests by edge analyse: arctanh(r), log(1 + w), or the values themselves.
    distances : tuple of str
        The distances that suit it; the first is its default. Correlations take ``1-r``,
        ``1-abs``, ``sqrt`` and ``abs``. Distances take ``as-is``. Weights take ``inverse-log``,
        which is 1 / (1 + log(1 + w)). With none, it has no diagram and is only tested by edge.
    zero_is_absent : bool
        Whether 0 means that there is no connection. Such an edge never enters the filtration.
    conditional : bool
        Whether each edge depends on which other regions the scan has, as a partial correlation
        does. A group analysis then estimates everyone's network again on the regions that all have.

    Examples
    --------
    >>> from tlsm_bids import NetworkKind
    >>> NetworkKind(name="kendall", words="Kendall rank correlation").label
    'kendall'
    """

    # Names are not compared, so weights that were imported under another name are still `WEIGHTS`.
    name: str = field(compare=False)
    words: str
    label: str = field(default="", compare=False)
    transform: Literal["fisher-z", "log", "none"] = "fisher-z"
    distances: tuple[str, ...] = CORRELATION_DISTANCES
    zero_is_absent: bool = False
    # Left out of the repr, which keys digest, because it changes no participant-level result.
    conditional: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "label", self.label or self.name)
        object.__setattr__(self, "distances", tuple(self.distances))
        if self.name == defaults.CONDITIONAL_KIND:  # files of release 0.2 do not say so
            object.__setattr__(self, "conditional", True)
        if not all(re.fullmatch("[A-Za-z0-9]+", text) for text in (self.name, self.label)):
            raise ValueError("A kind's name and label must be letters and digits.")
        if self.transform not in ("fisher-z", "log", "none"):
            raise ValueError(f"The transform {self.transform!r} is not fisher-z, log or none.")
        if not set(self.distances) <= set(_DISTANCES):
            raise ValueError(f"A kind's distances must be among {', '.join(_DISTANCES)}.")


#: The kinds that ``tlsm import`` and other pipelines can give as ready matrices.
PEARSON = NetworkKind(name="pearson", words="Pearson correlation", label="pearsoncorrelation")
DISTANCE = NetworkKind(
    name="distance", words="imported distance", transform="none", distances=("as-is",)
)
WEIGHTS = NetworkKind(
    name="weights",
    words="structural connection weight",
    transform="log",
    distances=("inverse-log",),
    zero_is_absent=True,
)

#: The kinds that a lesion mask and a tractogram give.
SPARED = replace(WEIGHTS, name="spared", label="spared", words="spared streamline count")
DISCONNECTION = NetworkKind(
    name="disconnection", words="share of streamlines cut", transform="none", distances=()
)
FROM_TRACTOGRAM = (SPARED, DISCONNECTION)
#: How much of each connection a lesion cuts, as another tool measured it.
CUT = replace(DISCONNECTION, name="cut", label="cut", words="imported disconnection")
FROM_LESION = (*FROM_TRACTOGRAM, CUT)
#: The kinds that owe nothing to fMRI.
STRUCTURAL = (WEIGHTS, *FROM_LESION)


def kind_of_matrix(holds: str) -> NetworkKind:
    """The kind of a ready matrix, from what its file holds."""
    return {"distance": DISTANCE, "weights": WEIGHTS, "disconnection": CUT}.get(holds, PEARSON)


def named(kind: NetworkKind, name: str) -> NetworkKind:
    """The kind under the name that a user gave to one network of it."""
    return kind if name == kind.name else replace(kind, name=name, label=name)


def precedence(kind: NetworkKind) -> tuple[bool, bool]:
    """Sorts several networks. Reports draw the first one's loops and tell how it was made.

    So one with diagrams comes first, and a functional one before a structural one.
    """
    return not kind.distances, kind in STRUCTURAL


def holds_correlations(kind: NetworkKind) -> bool:
    """Whether the values run from −1 to 1."""
    return bool(kind.distances) and kind.distances[0] in CORRELATION_DISTANCES


def holds_distances(kind: NetworkKind) -> bool:
    """Whether a larger value is a weaker connection."""
    return kind.distances[:1] == ("as-is",)
