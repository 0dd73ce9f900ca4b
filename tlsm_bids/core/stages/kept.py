"""Keeps the vectors of costly views, so that each is computed once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.stages.options import specification

_MOST_BYTES = 300_000_000


@dataclass(eq=False)
class KeptVectors:
    """Vectors by view and scan.

    They are in single precision, as in a saved file, so that no result depends on which were saved.
    """

    #: Gives the saved vector of a view's complete specification and a scan, or None.
    read: Callable[[str, int], NDArray[Any] | None] = lambda spec, scan: None
    _known: dict[tuple[type, str, int], NDArray[Any]] = field(default_factory=dict)

    def get(self, view: Any, scan: int, compute: Callable[[], Floats]) -> NDArray[Any]:
        """The scan's vector: from memory, from a file, or else from `compute`."""
        key = type(view), repr(view), scan
        if key in self._known:
            return self._known[key]
        saved = self.read(specification(view, complete=True), scan)
        vector = compute().astype(np.float32) if saved is None else saved
        if saved is None or len(self._known) * vector.nbytes < _MOST_BYTES:
            self._known[key] = vector
        return vector
