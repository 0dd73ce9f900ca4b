"""The array type of the built-in stages, and the centring that they share."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def double_centred(matrix: Array) -> Array:
    """A symmetric matrix less its rows' and its columns' means: JMJ, with J = I - 11ᵀ/n."""
    means = matrix.mean(axis=0)
    return matrix - means - means[:, None] + means.mean()
