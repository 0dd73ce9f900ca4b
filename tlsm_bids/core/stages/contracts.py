"""The kinds of stage, except `View`. A plugin subclasses one as a frozen dataclass."""

from collections.abc import Callable, Collection, Mapping, Sequence, Set
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar, Literal, get_args

from numpy.typing import NDArray

from tlsm_bids.core.connectivity.series import RegionSeries
from tlsm_bids.core.inference.linear import LinearModel
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.diagram import Diagram, Ring
from tlsm_bids.core.model.effects import Effect, Effects
from tlsm_bids.core.model.embedding import Embedding
from tlsm_bids.core.model.errors import PluginError, listing
from tlsm_bids.core.model.extras import Coverage, Extras, FeatureMap
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.stages.cohort import Cohort
from tlsm_bids.core.stages.options import specification

#: What a statistic or a summary can read from the cohort.
Reads = Literal[
    "gram",
    "surfaces",
    "diagrams",
    "rings",
    "networks",
    "lesion_loads",
    "masks",
    "tracts",
    "disconnection_maps",
]


@dataclass(frozen=True)
class Stage:
    """What all stages share. The first line of the docstring is shown by ``tlsm plugins``."""

    #: What users write to select it.
    name: ClassVar[str]
    #: Works to cite in the methods paragraph, each as a BibTeX entry or as text.
    references: ClassVar[tuple[str, ...]] = ()

    def methods(self) -> str:
        """A phrase that names the stage in the methods paragraph."""
        return f"the plugin {specification(self, complete=True)}"


@dataclass(frozen=True)
class Measure(Stage):
    """Turns one scan's region series into a network. ``--connectivity`` selects it.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import Measure, NetworkKind, RegionSeries
    >>> class Changes(Measure):
    ...     name = "changes"
    ...     kind = NetworkKind(name="changes", words="correlation of changes")
    ...
    ...     def estimate(self, series):
    ...         return np.corrcoef(np.diff(series.values, axis=0).T)
    >>> values = np.array([[0.0, 5], [2, 3], [1, 4], [4, 1]])
    >>> series = RegionSeries(
    ...     values=values, regions=("a", "b"), kept=(np.ones(4, bool),), repetition_times=(2.0,)
    ... )
    >>> Changes().estimate(series).round(6).tolist()
    [[1.0, -1.0], [-1.0, 1.0]]
    """

    @property
    def kind(self) -> NetworkKind:
        """What the values are. It names the network's files, and decides how they are tested."""
        raise NotImplementedError

    def estimate(self, series: RegionSeries) -> Floats:
        """Compute the network.

        Parameters
        ----------
        series : RegionSeries
            The scan's usable regions.

        Returns
        -------
        numpy.ndarray
            A symmetric (regions, regions) matrix. A row and column of NaN make a region unusable.

        Raises
        ------
        DataError
            If this scan cannot be measured. The other scans go on.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Filtration(Stage):
    """Turns one person's distances into a diagram.

    Examples
    --------
    The Rips filtration of squared distances, on the corners of a unit square:

    >>> import tlsm_bids
    >>> class Squared(tlsm_bids.Filtration):
    ...     name = "squared"
    ...
    ...     def diagram(self, distances, dimension):
    ...         return tlsm_bids.diagrams([distances**2], distance="as-is", dimension=dimension)[0]
    >>> square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    >>> tlsm_bids.diagrams([square], distance="euclidean", filtration=Squared())
    [<Diagram of dimension 1: 1 bar, the longest from 1 to 2>]
    """

    #: The dimensions that it can compute.
    dimensions: ClassVar[tuple[int, ...]] = (0, 1)

    def diagram(self, distances: Floats, dimension: int) -> Diagram:
        """The bars of a finite, symmetric matrix with a zero diagonal."""
        raise NotImplementedError

    def cycles(self, distances: Floats, diagram: Diagram) -> Sequence[Ring]:
        """Optional: a ring of row indices for each bar of a dimension-1 diagram, or ()."""
        raise NotImplementedError


@dataclass(frozen=True)
class Kernel(Stage):
    """Turns everyone's diagrams into inner products. It never sees the scores.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import Diagram, Embedding, Kernel, compare
    >>> class Total(Kernel):
    ...     name = "total"
    ...
    ...     def fit(self, diagrams):
    ...         totals = [diagram.persistence.sum() for diagram in diagrams]
    ...         return Embedding(np.outer(totals, totals))
    >>> found = [Diagram([[0, death]]) for death in (1, 2, 3, 7, 8, 9)]
    >>> compare(found, list("aaabbb"), kernel=Total()).p
    0.1
    """

    def fit(self, diagrams: Sequence[Diagram]) -> Embedding:
        """Embed the diagrams, some of which may be empty."""
        raise NotImplementedError

    def remark(self) -> str:
        """Optional: a whole sentence for the methods paragraph, after the one on the kernels."""
        return ""

    def transform(self, diagrams: Sequence[Diagram], fitted: Sequence[Diagram]) -> Floats:
        """Optional: the inner products of new diagrams with those of a fit.

        Whatever the kernel learns from data, such as the triangle's side, must come from `fitted`
        alone. ``transform(fitted, fitted)`` then equals ``fit(fitted).grams``, and no new diagram
        changes another's values.

        Parameters
        ----------
        diagrams : sequence of Diagram
            The diagrams that were not in the fit.
        fitted : sequence of Diagram
            The diagrams that were.

        Returns
        -------
        numpy.ndarray
            Of shape (scales, diagrams, fitted).
        """
        raise NotImplementedError

    def features(self, diagrams: Sequence[Diagram]) -> Floats:
        """Optional: vectors whose dot products are the kernel, summed over its scales.

        A diagram's vector must not depend on the others, so whatever the kernel would learn from
        data has to be fixed by its options. ``predict`` saves a model only of such a kernel, and
        fixes an option ``side`` at that of the fit.

        Parameters
        ----------
        diagrams : sequence of Diagram

        Returns
        -------
        numpy.ndarray
            Of shape (diagrams, features).
        """
        raise NotImplementedError


class Evaluator:
    """A statistic that is ready to be computed for any relabelling.

    A plain function of `orders` serves too, when none of the rest is needed.

    Examples
    --------
    A map of t for each region's mean connection, in simulated networks:

    >>> import numpy as np
    >>> from tlsm_bids import Evaluator, FeatureMap, LinearModel, Statistic, compare_networks
    >>> class RegionMap(Evaluator):
    ...     label, signed, tail = "t", True, "two-sided"
    ...
    ...     def __init__(self, model):
    ...         self.linear_model, self.maps = model, (FeatureMap("regions", model.kept),)
    ...
    ...     def __call__(self, orders):
    ...         return self.linear_model(orders)
    >>> class Strength(Statistic):
    ...     name, reads = "strength", "networks"
    ...
    ...     def prepare(self, cohort, design):
    ...         return RegionMap(LinearModel(cohort.networks.mean(axis=2), design))
    >>> networks = [np.corrcoef(s) for s in np.random.default_rng(0).normal(size=(8, 5, 50))]
    >>> compare_networks(networks, list("aaaabbbb"), test=Strength()).maps["regions"].node.tolist()
    [0, 1, 2, 3, 4]
    """

    #: The statistic's name in tables and figures.
    label: str = "statistic"
    #: If p is counted on another statistic than the one that tables give: its name. Calls then
    #: return that statistic, and `reported` holds the observed value of the one that `label` names.
    counted_label: str = ""
    #: That value, or for a map a value for each column.
    reported: float | Floats | None = None
    #: The share of variance explained, if known.
    effect_size: float | None = None
    #: For a map: where its columns lie.
    maps: tuple[FeatureMap, ...] = ()
    #: For a map: what is measured in each place, such as "connectivity".
    measure: str = "the feature"
    #: For a map: whether values have a direction, like t, or none, like F.
    signed: bool = False
    #: For a signed map: which values are evidence.
    tail: Literal["greater", "less", "two-sided"] = "greater"
    #: Whether to be given rows of +1 and -1 instead of orders.
    flips_signs: bool = False
    #: For several statistics of one question: a name for each column of the (draws, views) values.
    view_names: tuple[str, ...] = ()
    #: What each of those is, in plain words.
    view_descriptions: tuple[str, ...] = ()
    #: Whether the smallest of their p or the sum of their log p is calibrated on the same draws.
    combines: Literal["smallest", "sum"] = "smallest"
    #: For a map: the name of its values, if `label` names a score that is made from them.
    map_label: str = ""
    #: For a map of three or more groups: each group's mean of each column, (groups, features).
    group_means: Floats | None = None
    #: For a map whose values are exactly those of a model: that model, which is counted faster.
    linear_model: LinearModel | None = None
    #: For a map with a column for each kept feature of a model: that model, if it is not
    #: `linear_model`. The places' effects and stability come from either.
    effect_model: LinearModel | None = None
    #: For such a map, if its columns repeat the model's kept features: each column's feature.
    model_columns: Ints | None = None
    #: For such a map: what a rise of 1 in a feature is, as the `step` of `robust_slopes`.
    feature_step: str = ""
    #: For a statistic that is one number: a map of its weights, to be tested on the same draws.
    weight_map: "Evaluator | None" = None
    #: For a claim that needs several tests to pass: by name, each one's evaluator and design. The
    #: largest of their p is the result's, and this evaluator itself is never called.
    tested_parts: Mapping[str, tuple["Evaluator", Design]] = MappingProxyType({})
    #: What a small p says, as a clause, if it is not that something goes with the score.
    claim_in_words: str = ""

    def __call__(self, orders: NDArray[Any]) -> Floats:
        """The statistic for each row of `orders`: (draws,), or (draws, features) for a map.

        In draw b, participant i takes row ``orders[b, i]`` of the design. The result may depend
        on `orders` only through the design's values there. Larger is stronger evidence.
        """
        raise NotImplementedError

    def walk(self, orders: Ints, swaps: Ints) -> Floats:
        """Optional: the statistic after each swap, (stretches, steps), by incremental updates.

        Stretch s starts from ``orders[s]``. At step t, the two participants who hold the design
        rows ``swaps[s, t]`` exchange them.
        """
        raise NotImplementedError

    def enhance(self, values: Floats) -> Floats:
        """Optional: a map's cluster scores, of the shape of `values`, for the family-wise p."""
        raise NotImplementedError

    def family_statistic(self, values: Floats) -> Floats:
        """Optional: the number from each draw of a map that family-wise p are counted against.

        By default it is the largest score. The result's own p compares the observed labelling's
        number with those of the draws.

        Parameters
        ----------
        values : numpy.ndarray of shape (draws, features)
            What the evaluator returned.

        Returns
        -------
        numpy.ndarray of shape (draws,)
        """
        raise NotImplementedError

    def effect(self) -> Effect | None:
        """Optional: the effect for the result's row. By default, a map has that at its peak.

        It is asked for once, and never for a check, so it may be slow.

        Returns
        -------
        Effect or None

        Raises
        ------
        DataError
            If these data give none. The test stands, and the message becomes a note.
        """
        return None

    def effect_values(self) -> Floats | None:
        """Optional: each row's value at the place of its `effect`, for the report's scatter.

        By default, a map that has a model gives the feature at its peak.
        """
        return None

    def held_out_scores(self, views: Sequence[str]) -> Floats:
        """Optional: each row's prediction from some of its views, by the other people's scores.

        The core saves and draws the scores of all the views. It holds those of the views of plain
        connectivity fixed, to learn whether the views of topology add anything.

        Parameters
        ----------
        views : sequence of str
            Some of `view_names`.

        Returns
        -------
        numpy.ndarray
            Of the shape of `Design.tested`, which it predicts, on any scale.
        """
        raise NotImplementedError

    def place_effects(self) -> Effects | None:
        """Optional: the effect in each column of a map. By default they come from its model."""
        return None

    def refit(self, rows: Ints, design: Design) -> Floats:
        """Optional: a map's values among some of the rows, for its stability.

        By default they come from its model. Without one, the statistic is prepared again for each
        half of the people, which may be slow.

        Parameters
        ----------
        rows : numpy.ndarray
            Indices into the whole design.
        design : Design
            The design of those rows. Its score may have been shuffled.

        Returns
        -------
        numpy.ndarray of shape (features,)
            NaN in a column that these rows cannot test.
        """
        raise NotImplementedError

    def coverage(self, critical: float) -> Coverage | None:
        """Optional: how much of the damage the result's one map of voxels or regions tested.

        Parameters
        ----------
        critical : float
            The score that a place had to exceed for a family-wise p under 0.05. It is infinite
            if the draws were too few for that, or if the map has no p.

        Returns
        -------
        Coverage or None
        """
        return None

    def follow_up(self, significant: Ints) -> Extras:
        """Optional: further tables, maps and notes on what is significant.

        Parameters
        ----------
        significant : numpy.ndarray
            A map's columns whose family-wise p is under 0.05. There may be none. A statistic
            that is one number counts as the one column 0.

        Returns
        -------
        Extras
        """
        return Extras()

    def extras(self) -> Extras:
        """Optional: tables, figures and notes for the outputs and the report."""
        return Extras()


@dataclass(frozen=True)
class CohortStage(Stage):
    """What statistics and summaries share: both read a `Cohort`."""

    @property
    def reads(self) -> Reads | Collection[Reads]:
        """What it takes from the cohort: one thing or several. Those who lack any are left out."""
        return "gram"

    @property
    def other_stages(self) -> Sequence[tuple[type[Stage], str]]:
        """The kind and specification of each stage that it gets from `Cohort.stage`.

        They are checked before any work, and a change in one makes this stage run again.
        """
        return ()


@dataclass(frozen=True)
class Statistic(CohortStage):
    """A test statistic. The core permutes, counts, corrects and reports.

    Examples
    --------
    The gap between two groups' mean numbers of bars:

    >>> import numpy as np
    >>> from tlsm_bids import Diagram, Statistic, compare
    >>> class Gap(Statistic):
    ...     name, reads = "gap", "diagrams"
    ...
    ...     def prepare(self, cohort, design):
    ...         counts = np.array([len(diagram) for diagram in cohort.diagrams])
    ...         weights = (np.array([-1, 1]) / design.sizes)[design.groups]
    ...         return lambda orders: np.abs(weights[orders] @ counts)
    >>> found = [Diagram([[0, 1]] * bars) for bars in (1, 2, 3, 7, 8, 9)]
    >>> outcome = compare(found, list("aaabbb"), test=Gap())
    >>> round(outcome.statistic, 6), outcome.p
    (6.0, 0.1)
    """

    #: Design traits: two-groups, several-groups, continuous, covariates, blocks, change,
    #: interaction, repeated.
    accepts: ClassVar[frozenset[str]] = frozenset({"two-groups"})
    #: The default number of draws.
    permutations: ClassVar[int] = 100_000
    #: What a small p is evidence about, as a singular noun phrase. Empty means whatever it `reads`.
    evidence_of: ClassVar[str] = ""
    #: The name of a procedure that has one test for two groups and another for several. In a run
    #: that has both, two groups go to the first alone.
    procedure: ClassVar[str] = ""

    @property
    def controls_for(self) -> Collection[str]:
        """The confounds that it corrects for by itself, such as ``lesion_volume``.

        ``--adjust auto`` still holds them fixed. Where it does not, the answer mentions this.
        """
        return ()

    @property
    def named_columns(self) -> Sequence[str]:
        """The names of any further columns that it needs. It finds them in `Design.columns`.

        A name may also be that of a measure, or of a region or a tract for the damage to it.
        ``--adjust auto`` does not hold such a column fixed.
        """
        return ()

    @property
    def allows_unequal_spread(self) -> bool:
        """Whether p stays right when people differ in spread.

        If not, the null is that the groups are alike in every way, and a small p says that they
        differ in centre or spread.
        """
        return False

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator | Callable[[Ints], Floats]:
        """Do the work that all draws share. Raise DataError if these data leave nothing to test."""
        raise NotImplementedError

    def locator(self) -> "Statistic | None":
        """Optional: a map to run when this test is significant, to tell where its effect lies."""
        return None

    def check_variants(self) -> Mapping[str, "Statistic"]:
        """Optional: statistics to run beside this one, by their name in ``checks.tsv``."""
        return {}


@dataclass(frozen=True)
class Summary(CohortStage):
    """A description of the cohort that has no p-value.

    Examples
    --------
    With this in ``bars.py``, ``--plugin bars.py --summaries bars`` adds a table to the report.

    >>> from tlsm_bids import Extras, Summary, Table, hookimpl
    >>> class Bars(Summary):
    ...     name, reads = "bars", "diagrams"
    ...
    ...     def summarise(self, cohort, design):
    ...         bars = cohort.per_row([len(diagram) for diagram in cohort.diagrams])
    ...         return Extras({"bars": Table({"participant": cohort.participants, "bars": bars})})
    >>> @hookimpl
    ... def tlsm_summaries():
    ...     return [Bars]
    >>> Bars().methods()
    'the plugin bars'
    """

    #: The specification of a test, if the summary is about one. It then gets that test's people and
    #: design, with the confounds held fixed.
    about_test: ClassVar[str] = ""

    def summarise(self, cohort: Cohort, design: Design) -> Extras:
        """Tables, figures and notes. A numeric score comes unsplit, unless it is `about_test`."""
        raise NotImplementedError


def reads_of(stage: CohortStage) -> frozenset[str]:
    """Everything that a stage reads from the cohort."""
    declared: Any = stage.reads
    reads = frozenset(declared if isinstance(declared, list | tuple | Set) else [declared])
    if not reads or not reads <= set(get_args(Reads)):
        raise PluginError(
            f"The stage {stage.name!r} `reads` {declared!r}, not one or more of "
            f"{listing(get_args(Reads))}."
        )
    return reads
