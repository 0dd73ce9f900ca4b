"""What one result shows. ``analysis.json`` saves it, and the terminal and the pages word it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from tlsm_bids.core.model.effects import Stability
from tlsm_bids.core.model.network_names import in_network, split_name
from tlsm_bids.core.model.results import WhyFree

#: From the strongest to the weakest:
#:
#: - ``evidence``: significant after correction, and in every check that could be computed.
#: - ``removed``: significant, but not in the checks that `Finding.removed_by` names.
#: - ``baseline``: not significant, while a simple baseline is.
#: - ``uncorrected``: significant only before the correction over its family.
#: - ``none``, and ``not-computed``.
Verdict = Literal["evidence", "removed", "baseline", "uncorrected", "none", "not-computed"]

#: What a result is evidence about. ``cycle-places`` is where the loops lie, and ``bars`` is their
#: size and timing. ``shape`` and ``diagrams`` claim neither. ``network`` is its shape or its
#: connectivity.
Feature = Literal[
    "cycle-places",
    "bars",
    "backbone",
    "shape",
    "diagrams",
    "network",
    "connectivity",
    "disconnection",
    "regional-damage",
    "lesion-location",
    "tract-damage",
    "prediction",
]
#: The features that describe lesions, from the most specific claim to the least.
OF_LESIONS: tuple[Feature, ...] = (
    "lesion-location",
    "regional-damage",
    "tract-damage",
    "disconnection",
)


@dataclass(frozen=True, kw_only=True)
class Asked:
    """The question that a result answers."""

    #: The test's name, and its specification with any options.
    test: str
    specification: str
    #: The score, or its change, in words.
    subject: str
    #: ``continuous``, ``groups``, ``paired``, or the split that made the groups.
    split: str
    levels: tuple[str, ...] = ()
    moderator: str = ""
    #: The other scores that are held fixed, and the two whose difference is the score.
    beyond: tuple[str, ...] = ()
    difference_of: tuple[str, ...] = ()
    #: Whether the features are after-minus-before differences, or sessions within people.
    of_change: bool = False
    within_people: bool = False
    cycles: str | None = None
    #: The kernel, if the run has several.
    kernel: str | None = None


@dataclass(frozen=True, kw_only=True)
class Who:
    """The people in a result, and what was held fixed among them."""

    n: int
    left_out: int
    held: tuple[str, ...] = ()
    #: By confound, why it was not held fixed.
    free: Mapping[str, WhyFree] = field(default_factory=dict)
    #: Those of the `n` whose values are from rows that the workbook hides.
    hidden: tuple[str, ...] = ()
    #: How many of the `n` were flipped by ``--mirror``.
    mirrored: int = 0


@dataclass(frozen=True, kw_only=True)
class Size:
    """How large an effect is."""

    #: An effect with its interval, overall or at a map's peak; a model's held-out R², or its gain
    #: in that; or, from a test that gives no effect, partial R².
    unit: Literal["effect", "peak-effect", "held-out", "gain", "variance", "peak-variance"]
    value: float
    #: The 95% interval, where there is one.
    low: float | None = None
    high: float | None = None
    #: For an effect: what it measures.
    words: str = ""
    #: For a gain: the feature set, and the held-out R² and any AUC that it reaches.
    features: str = ""
    reached: float | None = None
    auc: float | None = None


@dataclass(frozen=True, kw_only=True)
class Classes:
    """How well a prediction's leading model tells three or more groups apart."""

    #: Balanced accuracy with its 95% interval, and that of the covariates if there are any.
    accuracy: float
    low: float
    high: float
    plain: float | None


@dataclass(frozen=True, kw_only=True)
class Errors:
    """How far a prediction's leading model misses a numeric score, in the score's own units."""

    #: Its mean absolute error, and that of the covariates alone.
    mean: float
    plain: float
    #: The mean width of its 90% intervals; 0 if there are none.
    width: float


@dataclass(frozen=True, kw_only=True)
class HeldOutSites:
    """How a prediction's leading model did at the sites that were left out."""

    count: int
    #: How many have a gain of their own, and at how many it is positive.
    judged: int
    gained: int
    #: For a number: R² with each site's offset counted as error.
    as_given: float | None


@dataclass(frozen=True, kw_only=True)
class Place:
    """A significant place of a map."""

    name: str
    #: 1 if the measure rises with the score or is larger in the second group, -1 if the reverse,
    #: and 0 if the map has no sign.
    sign: int
    p_fwe: float | None = None
    #: How often it is among the strongest tenth of places in both halves of the people.
    stability: float | None = None


@dataclass(frozen=True, kw_only=True)
class Addition:
    """The held-out R² that one network adds to the others, with its 95% interval."""

    network: str
    to: tuple[str, ...]
    value: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A result, with all that its checks allow to be said of it."""

    #: The row's ``id`` in ``results.tsv``.
    result: str
    asked: Asked
    who: Who
    verdict: Verdict
    feature: Feature
    #: What the test itself says that it is evidence about, if it does.
    evidence_of: str = ""
    #: What a small p says, and a sentence to follow it, if the test words those itself.
    claim: str = ""
    remark: str = ""
    #: Whether a difference in spread alone could give this result.
    includes_spread: bool = False
    p: float | None = None
    #: After Holm's correction; None if the result is alone in its family.
    p_corrected: float | None = None
    #: Whether it beat every random draw, and they were too few for it to be significant.
    needs_more_draws: bool = False
    #: Why it was not computed.
    problem: str | None = None
    size: Size | None = None
    #: Up to three places, the strongest first, and what the map measures in them.
    places: tuple[Place, ...] = ()
    measure: str = ""
    #: Whether their p is that of a cluster or another set, and says nothing of one place.
    places_are_pooled: bool = False
    #: For a test on views: whether its map was made and has no significant place.
    is_diffuse: bool = False
    #: The edge of the first place that changes most. It has no p of its own.
    edge: Place | None = None
    #: Whether a view of topology holds with the rival views' scores fixed; None if not checked.
    beyond_rivals: bool | None = None
    #: How alike the map is in two halves of the people.
    halves: Stability | None = None
    #: For a map by voxel: how many are significant.
    voxels: int | None = None
    #: For a significant search for foci: how many it found, and whether some lie in white matter
    #: that no named tract could name.
    foci: int | None = None
    lacks_tracts: bool = False
    #: Whether those foci differ in direction, counting any that are not among the `places`.
    has_mixed_foci: bool = False
    #: For a map of damage: the share of the lesioned places at which it could find an effect.
    coverage: float | None = None
    #: The views, or a prediction's feature sets, that are significant in the result and its checks.
    carried_by: tuple[str, ...] = ()
    #: For a prediction from several networks that has evidence: what each adds to the others.
    additions: tuple[Addition, ...] = ()
    #: The checks in which it is not significant.
    removed_by: tuple[str, ...] = ()
    #: By baseline that goes with the score: its p, corrected over the baselines and the family.
    baselines: Mapping[str, float] = field(default_factory=dict)
    classes: Classes | None = None
    errors: Errors | None = None
    sites: HeldOutSites | None = None
    #: By specification: the words for its kernel and its feature sets, where they have options.
    brief_names: Mapping[str, str] = field(default_factory=dict)

    def brief(self, spec: str) -> str:
        """The short name of its kernel, or of one of its feature sets."""
        network, own = split_name(spec)
        return in_network(network, self.brief_names.get(own) or own.partition(":")[0])

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Finding":
        """The finding whose `dataclasses.asdict` was saved as JSON."""
        parts: dict[str, Any] = {
            "classes": Classes(**saved["classes"]) if saved.get("classes") else None,
            "errors": Errors(**saved["errors"]) if saved.get("errors") else None,
            "sites": HeldOutSites(**saved["sites"]) if saved.get("sites") else None,
            "asked": Asked(**_with_tuples(saved["asked"])),
            "who": Who(**_with_tuples(saved["who"])),
            "size": saved["size"] and Size(**saved["size"]),
            "edge": Place(**saved["edge"]) if saved.get("edge") else None,
            "additions": tuple(Addition(**_with_tuples(a)) for a in saved.get("additions", ())),
            "places": tuple(Place(**place) for place in saved["places"]),
            "halves": Stability(**saved["halves"]) if saved.get("halves") else None,
        }
        return cls(**(_with_tuples(saved) | parts))


def _with_tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(own) if isinstance(own, list) else own for name, own in fields.items()}
