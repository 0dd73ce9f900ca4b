"""The array type of the built-in stages."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
