"""The simulated people on whom stages are checked, and the designs that are asked of them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tlsm_bids.core.connectivity.series import RegionSeries
from tlsm_bids.core.inference.designs import moderated
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.arrays import Flags, Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.kinds import PEARSON, NetworkKind
from tlsm_bids.core.model.masks import Masks
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.stages.cohort import Cohort, CohortSource
from tlsm_bids.core.stages.contracts import Filtration, Kernel, Statistic
from tlsm_bids.core.stages.diagram_maker import DiagramMaker
from tlsm_bids.core.stages.guards import KernelFits
from tlsm_bids.core.stages.registry import Registry

PEOPLE, REGIONS = 48, 12
#: Each region is a block of 2 × 2 × 2 voxels.
_GRID = (4, 6, 4)
_REGION_OF_VOXEL = np.kron(np.arange(REGIONS).reshape(2, 3, 2), np.ones((2, 2, 2), int)).ravel()
_NAMES = [f"area{number}_{side}" for side in "LR" for number in range(REGIONS // 2)]
_AFFINE = np.diag([10.0, 10, 10, 1])
#: Four tracts run from back to front.
_ALONG_Y = np.arange(np.prod(_GRID)).reshape(_GRID)[::3, :, ::3].transpose(0, 2, 1).reshape(4, -1)
_TRACTS = Tracts(
    ("low_L", "high_L", "low_R", "high_R"), _GRID, _AFFINE, (*_ALONG_Y,), (*np.ones((4, 6)),)
)
_VOLUMES = 120
#: A quarter of the people have a stronger network, a strong ring, and a lesion in one corner.
IS_MARKED = np.arange(PEOPLE) % 4 == 0


@dataclass(frozen=True, eq=False)
class TrialCohort:
    """A cohort's store in memory, with its rows and its regions in any order."""

    registry: Registry
    #: (people, volumes, regions), and (people, voxels).
    signals: Floats
    lesioned: Flags
    #: The person in each row, and the region in each column.
    rows: Ints
    columns: Ints
    kind: NetworkKind = PEARSON

    @classmethod
    def simulate(cls, registry: Registry, seed: int) -> "TrialCohort":
        """Series with a global signal of varying strength, and a ball-shaped lesion each."""
        rng = np.random.default_rng([seed, 0])
        signals = rng.normal(size=(PEOPLE, _VOLUMES, REGIONS))
        strength = rng.uniform(0.2, 0.6, PEOPLE) + 0.3 * IS_MARKED
        signals += strength[:, None, None] * rng.normal(size=(PEOPLE, _VOLUMES, 1))
        shared = rng.normal(size=(PEOPLE, _VOLUMES, 4)) * (0.5 + IS_MARKED)[:, None, None]
        signals[:, :, :4] += shared + np.roll(shared, 1, axis=2)
        centres = rng.uniform(0, 1, (PEOPLE, 3)) * np.subtract(_GRID, 1)
        centres[IS_MARKED] *= 0.3
        gaps = np.linalg.norm(np.indices(_GRID).reshape(3, -1).T - centres[:, None], axis=2)
        lesioned = gaps < rng.uniform(1.5, 2.5, (PEOPLE, 1))
        return cls(registry, signals, lesioned, np.arange(PEOPLE), np.arange(REGIONS))

    @cached_property
    def with_people_shuffled(self) -> "TrialCohort":
        return replace(self, rows=np.random.default_rng(1).permutation(self.rows))

    @cached_property
    def with_regions_shuffled(self) -> "TrialCohort":
        return replace(self, columns=np.random.default_rng(1).permutation(self.columns))

    @cached_property
    def atlas(self) -> Atlas:
        names = tuple(_NAMES[region] for region in self.columns)
        lobes = tuple(("front", "side", "back")[region % 6 // 2] for region in self.columns)
        return Atlas("simulated", names, lobes=lobes)

    def participant(self, scan: int) -> str:
        return f"{self.rows[scan]:02d}"

    def series(self, scan: int) -> RegionSeries:
        return RegionSeries(
            values=self.signals[self.rows[scan]][:, self.columns],
            regions=self.atlas.regions,
            kept=(np.ones(_VOLUMES, bool),),
            repetition_times=(2.0,),
        )

    def network(self, scan: int) -> Floats:
        """Pearson's r. One person in sixteen has an unusable region."""
        network: Floats = self._networks[self.rows[scan]][np.ix_(self.columns, self.columns)]
        if self.rows[scan] % 16 == 1:
            lost = self.columns == REGIONS - 1
            network[lost] = network[:, lost] = np.nan
        return network

    def lesion_load(self, scan: int) -> Floats:
        voxels = np.bincount(_REGION_OF_VOXEL, self.lesioned[self.rows[scan]])
        return (voxels / np.bincount(_REGION_OF_VOXEL))[self.columns]

    def disconnection(self, scan: int) -> Floats:
        spared = 1 - self.lesion_load(scan)
        return 1 - np.outer(spared, spared)

    def tract_names(self, scans: Sequence[int]) -> tuple[str, ...]:
        return _TRACTS.names

    def tract_damage(self, scan: int) -> Floats:
        return np.asarray(_TRACTS.loads(self.masks([scan]))[0])

    def tracts(self, scans: Sequence[int]) -> Tracts:
        return _TRACTS

    def disconnected(self, scans: Sequence[int], share: float, streamlines: int) -> Masks:
        """Each column of voxels is one bundle, of which a lesion cuts its own share, doubled."""
        cut = 2 * self.lesioned[self.rows[list(scans)]].reshape(-1, *_GRID).mean(axis=3) >= share
        voxels = tuple(np.flatnonzero(np.repeat(own, _GRID[2])) for own in cut)
        return Masks(_GRID, _AFFINE, voxels)

    def lesion_volume(self, scan: int) -> float:
        return float(self.lesioned[self.rows[scan]].sum())

    def masks(self, scans: Sequence[int]) -> Masks:
        voxels = tuple(np.flatnonzero(self.lesioned[self.rows[scan]]) for scan in scans)
        return Masks(_GRID, _AFFINE, voxels)

    @cached_property
    def diagrams(self) -> list[Diagram]:
        return [self._maker(self.network(scan)) for scan in range(PEOPLE)]

    def cohort(self, design: Design, seed: int) -> Cohort:
        """Everyone. In a design of change, the second half are the first half's later scans."""
        rows = np.arange(PEOPLE)
        return Cohort(
            replace(self._source, seed=seed), rows.reshape(2, -1) if design.change else rows
        )

    @cached_property
    def _networks(self) -> Floats:
        return np.array([np.corrcoef(signals.T) for signals in self.signals])

    @cached_property
    def _maker(self) -> DiagramMaker:
        filtration = self.registry.build(Filtration, defaults.FILTRATION)
        return DiagramMaker(filtration, self.atlas, self.kind, self.kind.distances[0])

    @cached_property
    def _source(self) -> CohortSource:
        fits, build = KernelFits(self.diagrams), self.registry.build
        fit = functools.partial(fits, build(Kernel, defaults.PAPER_KERNEL))
        return CohortSource(
            self, range(PEOPLE), self.diagrams, fit, 0, build, fits, diagram_of=self._maker
        )


def designs(seed: int) -> dict[str, Design]:
    """By name, designs that together have every trait. Those of plain rows come first."""
    rng = np.random.default_rng([seed, 1])
    score, age = rng.normal(size=(2, PEOPLE))
    numeric, two = Design(values=score), _halves(score)
    person, visit = np.divmod(np.arange(PEOPLE), 2)
    plain = {"two groups": two, "a numeric score": numeric, "three groups": _thirds(score)}
    found = dict(plain)
    for name, design in plain.items():
        found[f"{name} with a covariate"] = replace(design, covariates=age[:, None])
        found[f"{name} in blocks"] = replace(design, blocks=np.arange(PEOPLE) % 3)
        found[f"change with {name}"] = replace(design.select(np.arange(PEOPLE // 2)), change=True)
    return found | {
        "pairs": replace(two, values=visit * 1.0, blocks=person, paired=True),
        "a moderator": moderated(numeric, "age", age.tolist()),
        "repeated sessions": replace(
            numeric, blocks=person, covariates=visit[:, None] * 1.0, repeated=True, flips=True
        ),
    }


def null_designs(seed: int, dataset: int) -> dict[tuple[str, str], Design]:
    """Designs with no true effect, by their kind of null and of score."""
    noise = np.random.default_rng([seed, 2, dataset]).normal(size=PEOPLE)
    confounded, marked = noise + 1.5 * IS_MARKED, IS_MARKED[:, None] * 1.0
    return {
        ("no effect", "numeric"): Design(values=noise),
        ("no effect", "two groups"): _halves(noise),
        ("no effect", "three groups"): _thirds(noise),
        ("a confound", "numeric"): Design(values=confounded, covariates=marked),
        ("a confound", "two groups"): replace(_halves(confounded), covariates=marked),
        ("unequal spread", "numeric"): Design(values=noise * np.where(IS_MARKED, 3, 1)),
    }


def with_columns(design: Design, statistic: Statistic, seed: int = 0) -> Design:
    """The design with simulated numbers in each column that the statistic names."""
    rng, names = np.random.default_rng([seed, 4]), statistic.named_columns
    columns = {name: rng.normal(size=len(design)) for name in names}
    return replace(design, columns=Table(columns, {name: name for name in names}))


def _thirds(score: Floats) -> Design:
    return Design(values=np.argsort(score) % 3 * 1.0, levels=("a", "b", "c"))


def _halves(score: Floats) -> Design:
    return Design(values=(score > np.median(score)) * 1.0, levels=("low", "high"))
