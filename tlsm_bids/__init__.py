"""Topological lesion-symptom mapping.

The names in ``__all__`` are the stable API, with those of `tlsm_bids.estimators` and
`tlsm_bids.plotting`. Every other submodule is private and may change.

Start with `compare_networks` for matrices in memory, with `map_lesions` for lesion masks, and with
`load` for an output folder. A plugin marks its hooks with `hookimpl`, and says what its stages need
with the names in `Reads`.

Examples
--------
>>> import typing
>>> import tlsm_bids
>>> class Mine(tlsm_bids.Statistic):
...     name, reads = "mine", "networks"
>>> @tlsm_bids.hookimpl
... def tlsm_statistics():
...     return [Mine]
>>> Mine.reads in typing.get_args(tlsm_bids.Reads)
True
"""

import lazy_loader

from tlsm_bids.core.model.version import VERSION

__version__ = VERSION

# The names of __init__.pyi are loaded on first use, so that the command line starts without NumPy.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = sorted({*_names, "__version__"} - {"estimators", "plotting"})
