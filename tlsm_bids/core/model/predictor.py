"""A prediction model as it is saved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

#: Raise it when an older release would misread a new file, and keep reading the older formats.
MODEL_FORMAT = 2


@dataclass(frozen=True, kw_only=True)
class Covariate:
    """A column or a measure that a model needs of every new person."""

    name: str
    #: Whether the participant level measured it. If not, it came from a table.
    is_measured: bool
    #: The categories that the model knows; empty for a number.
    levels: Sequence[str] = ()
    #: Two numbers between which the training set's lay.
    limits: Sequence[float] = ()
    #: What its codes mean, and the unit of its numbers, where the training set told.
    labels: Mapping[str, str] = field(default_factory=dict)
    units: str = ""


@dataclass(frozen=True, kw_only=True)
class Term:
    """A column of a model: a product of numbers, and of indicators of categories."""

    #: Each covariate's name, with the category that it must have, or None for a number.
    factors: Sequence[tuple[str, str | None]]
    cube_root: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedSet:
    """The model of one feature set, as a `Predictive` statistic gives it to be saved.

    Examples
    --------
    The covariates alone, where the score is 60 less a quarter of the one covariate:

    >>> from tlsm_bids import FittedSet
    >>> FittedSet(coefficients=[60, -0.25], half_width=8.0).reach
    0.0
    """

    #: Half of its 90% interval.
    half_width: float
    #: The intercept, and a slope for each term. With three or more groups, these and the
    #: ``weights`` among the `arrays` have a row for each group.
    coefficients: Sequence[Any] = ()
    penalty: float | None = None
    #: The distance from the centre of the furthest training scan.
    reach: float = 0.0
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    #: For the model that mixes the others: each one's share.
    shares: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class TypicalNetwork:
    """Some edges of the training set's mean network."""

    edges: NDArray[Any]
    #: Over the training people: the r of their edges with the mean of the others'.
    mean_r: float
    sd_r: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Predictor:
    """All the models of one score."""

    format: int = MODEL_FORMAT
    score: str
    #: As for a covariate.
    labels: Mapping[str, str] = field(default_factory=dict)
    units: str = ""
    #: The lowest and the highest score, within which predictions are kept. Groups have none.
    limits: Sequence[float] = ()
    #: The groups, if the score is groups, and the cuts that made them, if any did.
    levels: Sequence[str]
    cuts: Sequence[float]
    #: With three or more groups, each one's share of the training people.
    group_shares: Sequence[float] = ()
    #: How many sites had a term. The models then predict for the average site.
    sites: int = 0
    cycles: str | None
    covariates: Sequence[Covariate]
    terms: Sequence[Term]
    models: Mapping[str, FittedSet]
    #: By view or kernel: text that changes with its options or its algorithm.
    kernels: Mapping[str, str]
    #: By label: digests of each training person's data. None if the model came without them.
    people: Mapping[str, str] | None = None
    #: The feature sets that had evidence of a gain in cross-validation.
    supported: Sequence[str]
    #: The fewest usable regions in any training network.
    fewest_regions: int
    typical: TypicalNetwork | None = None
