"""A place whose damage has an effect of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tlsm_bids.core.model.arrays import Ints
from tlsm_bids.core.model.effects import Effect


@dataclass(frozen=True, eq=False, kw_only=True)
class Focus:
    """One of the `foci` of a `FeatureMap` by voxel. The core names it, lists it and draws it.

    Parameters
    ----------
    voxels : numpy.ndarray
        Its flat indices into the grid of `Cohort.masks`.
    centre : int
        The one of them whose coordinates stand for it.
    effect : Effect
        That of losing all of it.
    log_bayes_factor : float
        The natural logarithm of the evidence for it.
    names : mapping of str to str, optional
        Its ``region`` or its ``tract``, if it is one. Otherwise its voxels decide.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import Effect, Focus
    >>> effect = Effect(-12.0, -18.0, -6.0, "naming per whole focus lost")
    >>> Focus(voxels=np.array([4, 5, 6]), centre=5, effect=effect, log_bayes_factor=7.5)
    <Focus of 3 voxels>
    """

    voxels: Ints
    centre: int
    effect: Effect
    log_bayes_factor: float
    names: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Focus of {len(self.voxels):,} voxels>"
