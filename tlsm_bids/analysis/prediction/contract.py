"""What a statistic must offer for its rows to be predictions, with tables and a saved model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

from tlsm_bids.analysis.prediction.features import FeatureSet
from tlsm_bids.analysis.prediction.shareable import FEWEST_WITH_FEATURE, model_features
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.errors import UsageError
from tlsm_bids.core.model.predictor import FittedSet
from tlsm_bids.core.stages.cohort import Cohort
from tlsm_bids.core.stages.contracts import Reads
from tlsm_bids.core.stages.person import Scans
from tlsm_bids.core.stages.views import ViewStatistic, cohort_reads


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each row's prediction by models that never saw that person.

    The models are the covariates alone, and then one for each of the evaluator's `view_names`.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import HeldOut
    >>> values = np.array([[5.0, 5, 5], [4, 5, 7]])
    >>> HeldOut(values[..., None], np.array([values, values - 2, values + 2])).bounded.shape
    (3, 2, 3)
    """

    #: (models, rows, scores). The first score is the real one, with a column for each `targets`.
    predicted: Floats
    #: (3, models, rows), for the first score: the prediction and the two ends of its 90% interval,
    #: each kept within the range of the training scores.
    bounded: Floats
    #: For three or more groups, (rows, groups): their shares of the people whom each row's models
    #: were fitted to. None stands for their shares of everyone.
    shares: Floats | None = None


class Predictions(Protocol):
    """What the evaluator of a `Predictive` statistic must have, beyond any other evaluator."""

    view_names: tuple[str, ...]
    sets: Mapping[str, FeatureSet]

    @property
    def held_out(self) -> HeldOut: ...

    def fit(self, names: Sequence[str]) -> Mapping[str, FittedSet]: ...


@dataclass(frozen=True)
class Predictive(ViewStatistic):
    """A statistic that asks what each view adds to the covariates, in people it has not seen.

    The core gives it covariates that a new person has too. It writes the tables of models and of
    predictions, and saves for ``tlsm predict`` the models that show nothing of single people.

    `prepare` returns an `Evaluator` with a column for each of its `view_names`, which also has:

    ``sets``
        By view, what `feature_set` gave. A further column, ``combined``, may mix them.
    ``held_out``
        A `HeldOut` of the real score.
    ``fit(names)``
        A `FittedSet` of everyone for ``covariates``, and for each of those columns.
    ``mixed(names)``
        Optional: a `HeldOut` whose last model mixes those sets. It tells what a network adds.

    Examples
    --------
    The built-in test ``predict`` is one. This much decides which feature sets a study gets:

    >>> from tlsm_bids import Predictive
    >>> class Lesions(Predictive):
    ...     name, view_names = "lesions", ("loads", "voxels")
    ...
    ...     def choose(self, can_give):
    ...         return [name for name in self.view_names if can_give(name)]
    >>> Lesions().choose(lambda name: name == "loads")
    ['loads']
    """

    #: A feature set leaves out the features that fewer training people have.
    fewest_with_feature: ClassVar[int] = FEWEST_WITH_FEATURE

    @property
    def reads(self) -> Collection[Reads]:
        """What its views read, and no more: a prediction does not hold strength fixed."""
        views = map(self.view, self.view_names)
        return tuple(sorted({source for view in views for source in cohort_reads(view)}))

    def choose(self, can_give: Callable[[str], bool]) -> Sequence[str]:
        """Optional: the models to fit. `can_give` says whether most of the people have a view."""
        return self.view_names

    def using(self, names: Sequence[str]) -> Self:
        """Optional: the same test on the models that `choose` gave."""
        return self

    def check(self, design: Design) -> None:
        """Optional: raise an error for a design that it cannot take. It may have no rows.

        A test that overrides this must keep each of the design's `units` in one fold, and leave
        out each of any `sites` in turn, or else refuse them.
        """
        if design.sites is not None:
            raise UsageError(f"{self.name} cannot leave out whole sites.")

    def methods_in(self, design: Design) -> str:
        """Optional: its `methods` for this design, if they depend on its blocks or its sites."""
        return self.methods()

    def feature_set(self, cohort: Cohort, spec: str) -> FeatureSet:
        """A view or a kernel, with only the features that a saved model may show.

        Parameters
        ----------
        cohort : Cohort
        spec : str

        Returns
        -------
        object
            Its ``products(training)`` are the (scans, training) inner products, for which only
            those scans are learned from. ``state(duals)`` gives the `FittedSet.arrays` of a model
            in which the scans have these weights. ``apply(state)`` gives what that model adds for
            each scan, and each scan's distance from the training centre.

        Raises
        ------
        DataError
            If this cohort cannot give the view.
        """
        return model_features(self.view(spec), Scans.of(self.cohort_of(cohort, spec)))
