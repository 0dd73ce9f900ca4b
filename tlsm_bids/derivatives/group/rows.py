"""The rows of a saved analysis's other tables, and the manifest's entries on cases and stages.

Each field has the name of its column, which the table's sidecar describes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from math import nan
from typing import Any, Self

from tlsm_bids.core.model.cases import DISTANCE
from tlsm_bids.core.model.results import BASELINE_CHECK

#: A focus's ``tract``, if it lies in white matter and there are no named tracts.
WHITE_MATTER = "white matter"


@dataclass(frozen=True, kw_only=True)
class SavedRow:
    """A row whose fields take the cells of the same names. A field without a cell has a default."""

    @classmethod
    def decode(cls, cells: Mapping[str, Any]) -> Self:
        """Make the row from its cells by column."""
        known = {own.name: cells[own.name] for own in fields(cls) if own.name in cells}
        return cls(**(known | cls._converted(cells)))

    @staticmethod
    def _converted(cells: Mapping[str, Any]) -> dict[str, Any]:
        """The fields that differ from the cells as they were read."""
        return {}


def parts_of(cell: str | None) -> tuple[str, ...]:
    """The items of a cell that joins them by ``|``."""
    return tuple(cell.split("|")) if cell else ()


@dataclass(frozen=True, kw_only=True)
class SavedCheck(SavedRow):
    """A row of ``checks.tsv``."""

    result: str
    check: str
    #: For a check that tests a baseline, the baseline's name.
    baseline: str | None
    test: str
    kernel: str | None = None
    effect_size: float = nan
    p: float
    views: Sequence[str]
    note: str | None = None

    @staticmethod
    def _converted(cells: Mapping[str, Any]) -> dict[str, Any]:
        name = cells["check"]
        baseline = name.removeprefix(BASELINE_CHECK) if name.startswith(BASELINE_CHECK) else None
        return {"baseline": baseline, "views": parts_of(cells.get("views"))}


@dataclass(frozen=True, kw_only=True)
class SavedPerson(SavedRow):
    """A row of ``participants.tsv``: one person, for one score and split."""

    participant_id: str
    score: str
    split: str = ""
    session: str | None = None
    value: str | None = None
    #: A numeric score's value, or its value in each session. It is NaN where it is missing.
    numbers: Sequence[float]
    group: str | None = None
    included: bool
    reason: str | None = None
    left_out_of: Sequence[str]
    lesion_volume: float = nan
    lesion_side: str | None = None
    mirrored: bool
    usable_nodes: float = nan
    mean_fd: float = nan
    mean_strength: float = nan
    sd_strength: float = nan
    homotopic: float = nan

    @staticmethod
    def _converted(cells: Mapping[str, Any]) -> dict[str, Any]:
        values = () if cells.get("split") in ("groups", "paired") else parts_of(cells.get("value"))
        return {
            "numbers": tuple(nan if value == "n/a" else float(value) for value in values),
            "included": cells.get("included") == "true",
            "mirrored": cells.get("mirrored") == "true",
            "left_out_of": parts_of(cells.get("left_out_of")),
        }


@dataclass(frozen=True, kw_only=True)
class SavedPlace(SavedRow):
    """A row of a map's table: a region, an edge, a pair of networks, or a peak among voxels."""

    node: str | None = None
    tract: str | None = None
    node_a: str | None = None
    node_b: str | None = None
    network_a: str | None = None
    network_b: str | None = None
    x: float = nan
    y: float = nan
    z: float = nan
    statistic: float
    p: float = nan
    p_fwe: float
    effect: float = nan
    effect_low: float = nan
    effect_high: float = nan
    stability: float = nan
    #: Only the maps of a single case have these.
    distance: float = nan
    value: float = nan
    expected: float = nan


@dataclass(frozen=True, kw_only=True)
class SavedFocus(SavedRow):
    """A row of a result's table of foci."""

    x: float
    y: float
    z: float
    region: str | None
    tract: str | None
    volume: float
    effect: float

    @property
    def name(self) -> str:
        """Its region and its tract, or else its coordinates."""
        point = f"MNI ({round(self.x)}, {round(self.y)}, {round(self.z)})".replace("-", "−")
        if self.tract == WHITE_MATTER and not self.region:
            return f"{WHITE_MATTER} at {point}"
        return "/".join(filter(None, (self.region, self.tract))) or point


@dataclass(frozen=True, kw_only=True)
class SavedModel(SavedRow):
    """A row of a prediction's table of models."""

    features: str
    r2: float
    gain: float
    gain_low: float
    gain_high: float
    p: float
    p_corrected: float
    #: None unless two groups were predicted.
    auc: float | None = None
    #: None unless three or more were.
    accuracy: float | None = None
    accuracy_low: float = nan
    accuracy_high: float = nan
    #: None unless a number was predicted at held-out sites.
    r2_as_given: float | None = None


@dataclass(frozen=True, kw_only=True)
class SavedSite(SavedRow):
    """A row of a prediction's table of sites."""

    site: str | None
    features: str
    n: float
    r2: float
    gain: float
    gain_low: float
    gain_high: float
    offset: float = nan


@dataclass(frozen=True, kw_only=True)
class SavedMeasure(SavedRow):
    """A row of ``cases.tsv``: how one case stands in one measure."""

    participant_id: str
    measure: str
    #: For a distance from the reference group, the view that it was measured in.
    view: str | None
    value: float
    expected: float
    z: float
    t: float
    percent_below: float
    p: float
    p_corrected: float

    @staticmethod
    def _converted(cells: Mapping[str, Any]) -> dict[str, Any]:
        name = cells["measure"]
        return {"view": name.removeprefix(DISTANCE) if name.startswith(DISTANCE) else None}


@dataclass(frozen=True, kw_only=True)
class SavedCase(SavedRow):
    """A single case, as the manifest describes it."""

    label: str
    #: The number of reference people.
    references: int
    #: The regions that the case has lost, and those that only reference people have lost.
    own_lost: Sequence[str]
    others_lost: Sequence[str]
    #: The names of the measures that are the user's scores.
    scores: Sequence[str]
    notes: Sequence[str]
    #: Its measures that have a p.
    measures: Sequence[SavedMeasure]


@dataclass(frozen=True, kw_only=True)
class SavedStage(SavedRow):
    """What a stage said of itself, as the manifest has it."""

    #: ``filtration``, ``kernel``, ``statistic`` or ``summary``; or ``used`` for any other stage.
    role: str
    #: Its specification as it was given, and its short name.
    named: str
    in_brief: str
    methods: str
    remark: str
    references: Sequence[str]
