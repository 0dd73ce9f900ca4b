"""What is tested, and what is held fixed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.table import Table

#: Every trait that a design can have, and so every entry that `Statistic.accepts` can hold.
TRAITS = (
    "two-groups",
    "several-groups",
    "continuous",
    "covariates",
    "blocks",
    "change",
    "interaction",
    "repeated",
)

_COLLINEAR = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A linear design with a row for each unit that is permuted.

    A positive effect is one that grows with the score, or is larger in the second group.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import Design
    >>> age = np.array([[50.0], [61], [58], [70], [49]])
    >>> groups = np.array([0.0, 0, 1, 1, 1])
    >>> design = Design(values=groups, levels=("mild", "severe"), covariates=age)
    >>> design
    <Design of 'score' in 5 rows: covariates, two-groups>
    >>> design.sizes.tolist(), design.residual_df
    ([2, 3], 2)
    """

    #: The score, or each row's index into `levels`.
    values: Floats
    #: The groups' names; empty for a continuous score.
    levels: tuple[str, ...] = ()
    #: The score's name.
    name: str = "score"
    #: (rows, columns), with categories as indicators and no intercept.
    covariates: Floats | None = None
    #: By confound that ``--adjust auto`` holds fixed, such as ``lesion_volume``: its columns among
    #: the `covariates`, as (rows, columns). A side's own slope counts as volume.
    confounds: Mapping[str, Floats] = field(default_factory=dict)
    #: Rows are exchanged only with rows of the same block.
    blocks: Ints | None = None
    #: Finer sets within the blocks, to which exchanges are confined. They add no term to the model.
    strata: Ints | None = None
    #: Under ``--site``, each row's site by name. A test needs no code for them, since its blocks,
    #: strata or covariates hold them fixed. A prediction must leave out each in turn.
    sites: NDArray[np.str_] | None = None
    #: Whether the rows are sessions, and the blocks people.
    paired: bool = False
    #: Whether each row is a person's after-minus-before difference.
    change: bool = False
    #: Whether the score is one score minus another, so that neither of its directions means harm.
    of_two_scores: bool = False
    #: Whether the rows are sessions, of which each person has any number, and the blocks people.
    repeated: bool = False
    #: (rows, columns): the score's products with a moderator. They are then what is tested, and
    #: `covariates` holds the score and the moderator themselves.
    products: Floats | None = None
    #: That moderator's name, and its categories if it has them. The first is the reference.
    moderator: str = ""
    moderator_levels: tuple[str, ...] = ()
    #: Whether the evaluator must flip signs. In a `repeated` design, a person's rows share a sign.
    flips: bool = False
    #: The numbers that a statistic asks for by `named_columns`. Each description says what one is.
    columns: Table = field(default_factory=lambda: Table({}))

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Design of {self.name!r} in {len(self)} rows: {', '.join(sorted(self.traits))}>"

    @property
    def groups(self) -> Ints:
        """Each row's index into `levels`."""
        return self.values.astype(np.intp)

    @property
    def sizes(self) -> Ints:
        """The number of rows in each group."""
        return np.bincount(self.groups, minlength=len(self.levels))

    @property
    def people(self) -> Ints:
        """Each row's person, numbered from 0."""
        if self.blocks is None or not (self.paired or self.repeated):
            return np.arange(len(self))
        return np.unique(self.blocks, return_inverse=True)[1]

    @property
    def units(self) -> Ints:
        """What a prediction keeps in one fold, numbered from 0: each row's block, else itself."""
        if self.blocks is None:
            return np.arange(len(self))
        return np.unique(self.blocks, return_inverse=True)[1]

    @property
    def targets(self) -> Floats:
        """(rows, columns) to predict: the values, or an indicator of each of over two groups."""
        count = len(self.levels)
        return np.eye(count)[self.groups] if count > 2 else self.values[:, None]

    @property
    def exchangeable(self) -> Ints | None:
        """The sets within which rows are exchanged: the strata, else the blocks, else None."""
        return self.blocks if self.strata is None else self.strata

    @property
    def traits(self) -> frozenset[str]:
        """What a statistic must accept to take this design."""
        kind = {0: "continuous", 2: "two-groups"}.get(len(self.levels), "several-groups")
        present = {
            kind: True,
            "covariates": self.covariates is not None,
            "blocks": self.blocks is not None,
            "change": self.change,
            "interaction": self.products is not None,
            "repeated": self.repeated,
        }
        return frozenset(trait for trait, holds in present.items() if holds)

    @cached_property
    def adjustment(self) -> Floats:
        """An orthonormal basis of the covariates, orthogonal to the intercept and the blocks."""
        columns = np.empty((len(self), 0)) if self.covariates is None else self.covariates
        return _extend(self._block_basis, columns)

    @cached_property
    def nuisance(self) -> Floats:
        """An orthonormal basis of the intercept, the blocks and the covariates."""
        return np.hstack([self._block_basis, self.adjustment])

    @cached_property
    def tested(self) -> Floats:
        """An orthonormal basis of what the score or the groups add to `nuisance`."""
        if self.products is not None:
            return _extend(self.nuisance, self.products)
        if not self.levels:
            return _extend(self.nuisance, self.values[:, None])
        return _extend(self.nuisance, np.eye(len(self.levels))[self.groups, 1:])

    @property
    def residual_df(self) -> int:
        """The degrees of freedom that the full model leaves."""
        return len(self) - self.nuisance.shape[1] - self.tested.shape[1]

    def residualise(self, values: Floats) -> Floats:
        """What is left of each column of `values` once `nuisance` is regressed out."""
        return values - self.nuisance @ (self.nuisance.T @ values)

    def within_sites(self, values: Floats) -> Floats:
        """Each column less its mean at each row's site. With no sites, the columns as they are."""
        if self.sites is None:
            return values
        centred = values.copy()
        for site in np.unique(self.sites):
            centred[self.sites == site] -= values[self.sites == site].mean(axis=0)
        return centred

    def select(self, rows: Ints) -> "Design":
        """The same design on some of its rows."""
        return replace(
            self,
            values=self.values[rows],
            covariates=None if self.covariates is None else self.covariates[rows],
            confounds={name: columns[rows] for name, columns in self.confounds.items()},
            blocks=None if self.blocks is None else self.blocks[rows],
            strata=None if self.strata is None else self.strata[rows],
            sites=None if self.sites is None else self.sites[rows],
            products=None if self.products is None else self.products[rows],
            columns=replace(
                self.columns,
                columns={name: own[rows] for name, own in self.columns.columns.items()},
            ),
        )

    def without(self, *names: str) -> "Design":
        """The same design with these `confounds` left free. Its strata stay."""
        freed = [own for name in self.confounds.keys() & names for own in self.confounds[name].T]
        given = [] if self.covariates is None else list(self.covariates.T)
        kept = [own for own in given if not any(np.array_equal(own, other) for other in freed)]
        return replace(
            self,
            covariates=np.column_stack(kept) if kept else None,
            confounds={name: own for name, own in self.confounds.items() if name not in names},
        )

    @cached_property
    def _block_basis(self) -> Floats:
        blocks = np.zeros(len(self)) if self.blocks is None else self.blocks
        member = blocks[:, None] == np.unique(blocks)
        return member / np.sqrt(member.sum(axis=0))


def varies(values: Floats) -> bool:
    """Whether the values differ by more than rounding."""
    return bool(np.ptp(values) > 1e-12 * np.abs(values).max())


def _extend(basis: Floats, columns: Floats) -> Floats:
    """Gram-Schmidt: the directions that `columns` add to `basis`, with their signs kept."""
    added = np.empty((len(basis), 0))
    for column in columns.T:
        rest = column - column.mean()
        length = np.linalg.norm(rest)
        for _ in range(2):  # the second pass removes what rounding left
            rest = rest - basis @ (basis.T @ rest) - added @ (added.T @ rest)
        if varies(column) and np.linalg.norm(rest) > _COLLINEAR * length:
            added = np.column_stack([added, rest / np.linalg.norm(rest)])
    return added
