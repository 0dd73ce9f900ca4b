"""The built-in stages. They register like anyone's plugin, and use only the stable API.

Heavy libraries are imported where they are used, so that listing the stages stays quick.
"""

from tlsm_bids import Filtration, Kernel, Measure, Statistic, Summary, View, hookimpl
from tlsm_plugins.filtrations.graph import Graph
from tlsm_plugins.filtrations.rips import Rips
from tlsm_plugins.filtrations.ripser import Ripser
from tlsm_plugins.kernels.gaussian import Gaussian
from tlsm_plugins.kernels.grid import GridCounts
from tlsm_plugins.kernels.heat import Heat
from tlsm_plugins.kernels.image import Image
from tlsm_plugins.kernels.landscape import Landscape
from tlsm_plugins.kernels.pss import ScaleSpace
from tlsm_plugins.kernels.wasserstein import Wasserstein
from tlsm_plugins.measures.lagged import Lagged
from tlsm_plugins.measures.partial import Partial
from tlsm_plugins.measures.pearson import Pearson
from tlsm_plugins.measures.spearman import Spearman
from tlsm_plugins.statistics.betti import Betti
from tlsm_plugins.statistics.clsm import Clsm
from tlsm_plugins.statistics.cnbs import Cnbs
from tlsm_plugins.statistics.diagrammap import DiagramMap
from tlsm_plugins.statistics.dispersion import Dispersion
from tlsm_plugins.statistics.foci import Foci
from tlsm_plugins.statistics.heo import Heo
from tlsm_plugins.statistics.loopmap import LoopMap
from tlsm_plugins.statistics.mediation import Mediation
from tlsm_plugins.statistics.mlsm import Mlsm
from tlsm_plugins.statistics.nbs import Nbs
from tlsm_plugins.statistics.omnibus import Omnibus
from tlsm_plugins.statistics.permanova import Permanova
from tlsm_plugins.statistics.predict import Predict
from tlsm_plugins.statistics.rlsm import Rlsm
from tlsm_plugins.statistics.scaffoldmap import ScaffoldMap
from tlsm_plugins.statistics.tanova import Tanova
from tlsm_plugins.statistics.tfnbs import Tfnbs
from tlsm_plugins.statistics.tractmap import TractMap
from tlsm_plugins.statistics.transposition import Transposition
from tlsm_plugins.statistics.vlsm import Vlsm
from tlsm_plugins.summaries.clusters import Clusters
from tlsm_plugins.summaries.power import Power
from tlsm_plugins.views.connectivity import Direct, Edges, Homotopic
from tlsm_plugins.views.lesions import Disconnection, Loads, TractDamage, Voxels
from tlsm_plugins.views.topology import Backbone, Rings, Tree

#: Raise a stage's version when its results change, so that saved ones are computed again.
ALGORITHM_VERSIONS = {
    "pearson": 1,
    "partial": 1,
    "spearman": 1,
    "lagged": 1,
    "rips": 1,
    "ripser": 1,
    "graph": 1,
    "heat": 1,
    "pss": 1,
    "image": 1,
    "landscape": 1,
    "gaussian": 1,
    "grid": 1,
    "wasserstein": 1,
    "tree": 1,
    "backbone": 1,
    "direct": 1,
    "rings": 1,
    "edges": 1,
    "homotopic": 1,
    "loads": 1,
    "voxels": 1,
    "disconnection": 1,
    "tracts": 1,
    "transposition": 1,
    "tanova": 1,
    "permanova": 2,
    "heo": 1,
    "betti": 2,
    "dispersion": 2,
    "omnibus": 3,
    "scaffoldmap": 3,
    "loopmap": 3,
    "diagrammap": 2,
    "clsm": 3,
    "nbs": 3,
    "tfnbs": 3,
    "cnbs": 3,
    "foci": 1,
    "rlsm": 4,
    "tractmap": 1,
    "vlsm": 4,
    "mlsm": 4,
    "predict": 5,
    "mediation": 1,
    "clusters": 1,
    "power": 1,
}


@hookimpl
def tlsm_measures() -> list[type[Measure]]:
    return [Pearson, Partial, Spearman, Lagged]


@hookimpl
def tlsm_filtrations() -> list[type[Filtration]]:
    return [Rips, Ripser, Graph]


@hookimpl
def tlsm_kernels() -> list[type[Kernel]]:
    return [Heat, ScaleSpace, Image, Landscape, Gaussian, GridCounts, Wasserstein]


@hookimpl
def tlsm_views() -> list[type[View]]:
    of_lesions = [Loads, Voxels, Disconnection, TractDamage]
    return [Tree, Backbone, Rings, Edges, Direct, Homotopic, *of_lesions]


@hookimpl
def tlsm_statistics() -> list[type[Statistic]]:
    on_diagrams = [Transposition, Tanova, Permanova, Heo, Betti, Dispersion, LoopMap, DiagramMap]
    on_lesions = [Foci, Rlsm, TractMap, Vlsm, Mlsm]
    on_edges = [Clsm, Nbs, Tfnbs, Cnbs]
    return [*on_diagrams, Omnibus, ScaffoldMap, *on_edges, *on_lesions, Predict, Mediation]


@hookimpl
def tlsm_summaries() -> list[type[Summary]]:
    return [Clusters, Power]
