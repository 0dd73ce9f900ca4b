"""Views of the strengths of a network's edges."""

from dataclasses import dataclass

import numpy as np

from tlsm_bids import DataError, NetworkKind, Person, View
from tlsm_plugins._arrays import Array

#: The share of the identity that is mixed into correlations, so that they have a logarithm.
_SHRINKAGE = 0.1
_SMALLEST_EIGENVALUE = 1e-3


@dataclass(frozen=True)
class Edges(View):
    """The strength of every edge."""

    name = "edges"
    lies_on = "edges"

    def methods(self) -> str:
        return "the strengths of all edges"

    def vector(self, person: Person) -> Array:
        return person.edges


@dataclass(frozen=True)
class Direct(View):
    """The strength of every edge, once indirect correlation is discounted."""

    name = "direct"
    lies_on = "edges"
    costly = True

    def methods(self) -> str:
        return (
            "the direct strength of each edge, from the matrix logarithm of the correlations after "
            "shrinking them by a tenth"
        )

    def suits(self, kind: NetworkKind) -> bool:
        return has_indirect_paths(kind)

    def vector(self, person: Person) -> Array:
        if not self.suits(person.network_kind):
            words = person.network_kind.words
            raise DataError(f"It needs full correlations, and the network holds the {words}.")
        return direct_matrix(person)[np.triu_indices(len(person.regions), 1)]


@dataclass(frozen=True)
class Homotopic(View):
    """The strength of the edge between each region and its partner on the other side."""

    name = "homotopic"
    lies_on = "partners"

    def methods(self) -> str:
        return "the strength of the edge between each region and its partner on the other side"

    def vector(self, person: Person) -> Array:
        return person.partner_edges


def has_indirect_paths(kind: NetworkKind) -> bool:
    """Whether the values are correlations from which the other regions were not removed."""
    return kind.transform == "fisher-z" and not kind.conditional


def direct_matrix(person: Person) -> Array:
    """The matrix logarithm of 0.9 r + 0.1 I on the usable regions; NaN for the others."""
    network, usable = person.network, np.ix_(person.usable, person.usable)
    shrunk = (1 - _SHRINKAGE) * network[usable]
    np.fill_diagonal(shrunk, 1)
    sizes, axes = np.linalg.eigh(shrunk)
    network[:] = np.nan
    network[usable] = (axes * np.log(np.maximum(sizes, _SMALLEST_EIGENVALUE))) @ axes.T
    return network
