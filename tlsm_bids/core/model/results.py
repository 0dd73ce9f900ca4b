"""A group analysis: the rows that it plans, and what each of them gives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Final, Literal

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.cases import CasePlan
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.effects import Effects, Stability
from tlsm_bids.core.model.extras import Coverage, Extras, FeatureMap
from tlsm_bids.core.model.outcome import Outcome
from tlsm_bids.core.model.predictor import Covariate, Predictor, Term
from tlsm_bids.core.model.scans import Scan, ScanMetrics, TractRecord
from tlsm_bids.core.model.table import Table

#: The checks that add covariates. A result is not claimed unless it survives them.
ADJUSTING_CHECKS = ("motion", "homotopic", "location")
#: The check of the views of topology, with the scores of the views of connectivity held fixed.
#: Topology gets the credit for a result only if it passes.
RIVALS_CHECK = "rivals"
#: A stage's table of this name lists the edges that its strongest regions gain and lose.
REWIRING_TABLE = "rewiring"
#: Begins the name of each check that tests a baseline.
BASELINE_CHECK = "baseline_"
#: The level at which maps are thresholded and reports call a result significant.
ALPHA = 0.05

#: Stages that read one of these need diagrams, and get a row for each cycle set.
FROM_DIAGRAMS = frozenset({"gram", "surfaces", "diagrams", "rings"})
FROM_KERNEL = frozenset({"gram", "surfaces"})
#: What a stage can read of a lesion that owes nothing to the atlas.
WITHOUT_REGIONS = frozenset({"masks", "tracts", "disconnection_maps"})
#: What views of a network's topology are evidence of, from the most specific claim to the least.
TOPOLOGICAL: Final = ("cycle-places", "bars", "backbone", "shape")
READ_BY_CASES = frozenset({"networks", "diagrams", "gram"})


#: The two measures of a network's overall strength.
STRENGTH = ("mean_strength", "sd_strength")
#: The other measures that ``--adjust auto`` holds fixed.
VOLUME, SIDE, USABLE = "lesion_volume", "lesion_side", "usable_nodes"
#: Why a confound is not held fixed.
WhyFree = Literal[
    "intact-group",  # a group has no lesions
    "is-score",
    "unknown",
    "too-few",  # the people are too few for another term
    "no-model",  # the test takes no covariates, and pairs have no strata
    "turned-off",  # by --adjust none
    "own-correction",  # any of the above, but the test corrects for it in its own way
]


def stored_sources(reads: Iterable[str]) -> frozenset[str]:
    """Which of ``networks``, ``lesion_loads`` and ``masks`` lie behind what a stage reads."""
    return frozenset("networks" if name in FROM_DIAGRAMS else name for name in reads)


@dataclass(frozen=True, kw_only=True)
class Member:
    """A finished scan, as the group level sees it before it opens any data."""

    scan: Scan
    measures: ScanMetrics = ScanMetrics()
    #: The specification of the measure that made its network; empty for a ready matrix.
    measured_by: str = ""
    #: Among the analysed regions; None without a network.
    usable_nodes: int | None = None
    #: ``left``, ``right``, ``both`` or ``none``; None if it is not known.
    lesion_side: str | None = None
    #: Whether ``--mirror`` exchanges left and right in its data. `lesion_side` stays as it was.
    mirrored: bool = False
    #: In seconds: the mean absolute lag of the atlas's gray regions; None unless it was measured.
    mean_lag: float | None = None
    #: Those of `STRENGTH` and ``homotopic`` that its network has, on the analysed regions. With
    #: several networks, also each one's own and its `USABLE`, named as ``weights.homotopic``.
    strength: Mapping[str, float] = field(default_factory=dict)
    #: The named tracts to which its damage was measured.
    tracts: TractRecord | None = None
    #: The tractogram of its voxel map of disconnection.
    disconnection_map: TractRecord | None = None
    #: Which of ``networks``, ``disconnection``, ``lesion_loads`` and `WITHOUT_REGIONS` it has.
    has: frozenset[str] = frozenset()


@dataclass(frozen=True, kw_only=True)
class Regions:
    """The analysed regions."""

    #: The whole atlas, and the indices of its analysed regions.
    whole: Atlas
    chosen: tuple[int, ...]
    #: The name of the region set, as in the results.
    label: str = "all"
    #: Each atlas region's lobe, or "" for none.
    lobes: tuple[str, ...] | None = None
    #: The regions to which masks are cut; None leaves them whole.
    limit: tuple[int, ...] | None = None
    #: The atlases that name the peaks of voxel maps; none leaves that to the analysed regions.
    peak_atlases: tuple[Atlas, ...] = ()

    @property
    def limiting_atlas(self) -> Atlas | None:
        """The regions of `limit` as an atlas of their own."""
        return None if self.limit is None else replace(self, chosen=self.limit).atlas

    @property
    def atlas(self) -> Atlas:
        """The analysed regions as an atlas of their own."""

        def pick(values: tuple[Any, ...] | None) -> Any:
            return values and tuple(values[index] for index in self.chosen)

        whole = self.whole
        return Atlas(
            whole.name,
            pick(whole.regions),
            pick(whole.values),
            whole.image,
            pick(whole.centroids),
            pick(self.lobes),
            space=whole.space,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class RowPlan:
    """One statistic, or one summary, on one score, split and cycle set."""

    id: str
    #: The stage's specification, and what it reads.
    stage: str
    reads: frozenset[str]
    is_summary: bool = False
    #: ``median``, ``groups``, ``continuous``, ``paired`` and so on.
    split: str
    cycles: str | None = None
    #: The kernel's specification, if the stage reads a kernel and the run has several.
    kernel: str | None = None
    #: Under ``--each-side``, the side of its people's lesions.
    lesion_side: str = ""
    design: Design
    #: Indices of members: (rows,), or (2, rows) for before and after.
    members: Ints
    #: The names of all the covariates, and the terms that ``--adjust auto`` added to the model.
    covariates: tuple[str, ...] = ()
    automatic_terms: tuple[Term, ...] = ()
    #: If the design has strata: whether their people are alike in fitted score or lesion volume.
    strata_of: Literal["", "score", "volume"] = ""
    #: By confound, why it is not held fixed.
    free: Mapping[str, WhyFree] = field(default_factory=dict)
    #: Whether the score itself is an after-minus-before difference.
    is_difference: bool = False
    #: The scores that ``--specific`` holds fixed, or the two of ``--difference``; and by name,
    #: each design row's value of every score that is so compared.
    beyond: tuple[str, ...] = ()
    difference_of: tuple[str, ...] = ()
    compared: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    #: Rows of one family are corrected together.
    family: str = ""
    #: The design that holds head motion fixed too, if motion is known for all.
    with_motion: Design | None = None
    #: By name, the measures of strength that are known for everyone, with a value a design row.
    strength: Mapping[str, Floats] = field(default_factory=dict)
    #: Whether the design holds both measures of `STRENGTH` fixed.
    holds_strength: bool = False
    #: Whether everyone in it has lesion loads.
    has_loads: bool = False
    #: By participant, why this row leaves out someone whom other rows may include.
    left_out: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    #: For a test on views: what each is evidence of. Kernels are not listed.
    views_show: Mapping[str, str] = field(default_factory=dict)
    #: If the analysis has several networks: their names, and the views that a test takes of them.
    networks: tuple[str, ...] = ()
    views: tuple[str, ...] = ()
    #: What the views need of each scan.
    view_sources: frozenset[str] = frozenset()
    #: For a prediction: its feature sets, and the cut that made its two groups if one did.
    features: tuple[str, ...] = ()
    cuts: tuple[float, ...] = ()
    #: The terms of the model to save, or None for no model; and the covariates that they need.
    terms: tuple[Term, ...] | None = None
    needed: tuple[Covariate, ...] = ()
    #: The fewest usable regions in any of its networks.
    fewest_regions: int = 0
    #: Why the row cannot be computed.
    problem: str | None = None

    @property
    def uses_distance(self) -> bool:
        """Whether ``--distance`` bears on it."""
        return bool(self.reads & FROM_DIAGRAMS or set(TOPOLOGICAL) & {*self.views_show.values()})

    @property
    def subject(self) -> str:
        """The score in words."""
        return f"the change in {self.design.name}" if self.is_difference else self.design.name

    @property
    def needs(self) -> frozenset[str]:
        """What each of its scans must have stored."""
        return stored_sources(self.reads)

    @property
    def people(self) -> int:
        if self.design.repeated:
            return len(set(self.design.people.tolist()))
        return len(self.design) // (2 if self.design.paired else 1)


def members_in(rows: Iterable[RowPlan]) -> list[int]:
    """The members that are in any of these rows, in ascending order."""
    return sorted({member for row in rows for member in row.members.ravel().tolist()})


@dataclass(frozen=True, kw_only=True, eq=False)
class GroupPlan:
    """Everything that a group analysis will compute."""

    members: tuple[Member, ...]
    rows: tuple[RowPlan, ...]
    #: A row for each participant, score and split.
    people: tuple[Mapping[str, Any], ...]
    #: By score: its description, units, level names and cuts.
    scores: Mapping[str, Mapping[str, Any]]
    #: Those of lesion volume and motion in `people`; empty if they are from a table that has none.
    units: Mapping[str, str]
    warnings: tuple[str, ...] = ()
    #: An analysis has either rows or single cases.
    cases: tuple[CasePlan, ...] = ()
    #: By column that was read: how it entered as a term, and whose rows the workbook hid.
    columns: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    #: A row for each person and each column that describes the cohort, such as age.
    characteristics: tuple[Mapping[str, Any], ...] = ()

    @property
    def analysed(self) -> list[int]:
        """The members that are in any row or single case."""
        in_cases = (member for case in self.cases for member in case.members)
        return sorted({*members_in(self.rows), *in_cases})

    @property
    def reads(self) -> frozenset[str]:
        """All that the rows or the single cases read."""
        return frozenset(READ_BY_CASES if self.cases else ()).union(*(r.reads for r in self.rows))


@dataclass(frozen=True, kw_only=True, eq=False)
class MapResult:
    """A map with a value for each of its places. One that is only described has no p."""

    where: FeatureMap
    statistic: Floats
    p: Floats | None = None
    p_fwe: Floats | None = None
    q_fdr: Floats | None = None
    coverage: Coverage | None = None
    #: With three or more groups, by group: its mean at each place. `measure` says of what.
    group_means: Mapping[str, Floats] = field(default_factory=dict)
    measure: str = ""
    effects: Effects | None = None
    #: If it is significant: how often each place is strong in both halves, and the halves' summary.
    stability: Floats | None = None
    halves: Stability | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class RowResult:
    """What a row gave. It holds core types only, so that any process can load it."""

    #: The plan, without anyone who was dropped once the diagrams were known.
    plan: RowPlan
    #: None for a summary, and for a row that could not be computed.
    outcome: Outcome | None = None
    #: Why the outcome has no effect, if it has none.
    no_effect: str = ""
    #: Whether its effect is that of a place which was chosen for being the strongest.
    effect_at_peak: bool = False
    #: ``exact``, ``independent`` or ``walk``, and whether signs were flipped.
    null_method: str = ""
    flips_signs: bool = False
    #: The name of the overall statistic, and that of a map's values.
    label: str = ""
    map_label: str = ""
    #: The name of the statistic that p was counted on, if that is another.
    counted_label: str = ""
    #: What the test declares that it is evidence of, and whether spread alone can give a small p.
    evidence_of: str = ""
    includes_spread: bool = False
    #: What a small p says, if the test words that itself.
    claim: str = ""
    #: What a map measures, whether it has a sign, and what that sign means in words.
    measure: str = ""
    signed: bool = False
    direction: str = ""
    maps: tuple[MapResult, ...] = ()
    extras: Extras = field(default_factory=Extras)
    #: The core's own tables by name: such as checks, influence, pairs, surfaces and views.
    tables: Mapping[str, Table] = field(default_factory=dict)
    side: float | None = None
    predictor: Predictor | None = None
