"""What every step of the group level starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from nipype.interfaces.base import traits

from tlsm_bids.analysis.pipeline import Pipeline
from tlsm_bids.core.model.settings import Settings
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.workflows.engine.step import StepInputSpec


@dataclass(frozen=True)
class GroupInputs:
    """The settings and the stored scans. Stages are rebuilt from text, so workers can run them."""

    settings: Settings
    store: StoredScans
    #: A digest of the members' records, as they were when the analysis was planned.
    records_digest: str
    #: By name, the same scans in any further networks.
    further: Mapping[str, StoredScans] = field(default_factory=dict)

    @property
    def stores(self) -> dict[str, StoredScans]:
        """The store of each network. The first has an empty name."""
        return {"": self.store, **self.further}

    def pipeline(self) -> Pipeline:
        settings = self.settings
        registry = Registry.load(settings.running.plugin)
        return Pipeline.build(registry, settings.topology, settings.analysis)

    def __deepcopy__(self, memo: object) -> "GroupInputs":
        return self  # Nipype copies every node's inputs several times, and this never changes


class CohortInputSpec(StepInputSpec):
    """The port that every step of the group level has."""

    cohort = traits.Instance(GroupInputs, mandatory=True, desc="the stored scans and settings")
