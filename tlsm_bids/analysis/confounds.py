"""``--adjust auto``: which confounds a test holds fixed, and why it leaves any free."""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tlsm_bids.analysis.questions import Contrast, Sample, Study
from tlsm_bids.analysis.variables import Variables, as_text
from tlsm_bids.core.inference.adjustment import LATER_VOLUME, Columns
from tlsm_bids.core.inference.ranks import mean_ranks
from tlsm_bids.core.model.design import Design, varies
from tlsm_bids.core.model.network_names import in_each, network_of, split_name, without_network
from tlsm_bids.core.model.results import (
    FROM_DIAGRAMS,
    SIDE,
    STRENGTH,
    USABLE,
    VOLUME,
    WhyFree,
    stored_sources,
)
from tlsm_bids.core.model.variables import Variable

_SIZE_NAMES = re.compile(r"(lesion|infarct|stroke)_?(volume|vol|size)(_?(ml|cc|cm3|mm3))?")
_SIZE_WORDS = re.compile(r"vol|size|voxels|(^|_)(ml|cc|cm3|mm3)$")
#: A score is taken for lesion volume itself if their rank correlation reaches the first value, or
#: the second if its name has a word for size. They are high, since deficits follow volume too.
_SAME_RANKS, _LIKE_RANKS = 0.9999, 0.9
UNKNOWN_SIDE = "unknown"
_NO_SIDE = ("none", "both", "bilateral", UNKNOWN_SIDE)


@dataclass(frozen=True)
class Choice:
    """By name: the confounds to hold fixed, and the reason for each that is left free."""

    held: dict[str, Variable]
    free: dict[str, WhyFree]


@dataclass(frozen=True)
class Confounds:
    """What is known of the confounds of one study."""

    study: Study
    variables: Variables
    #: The covariates that the user named.
    named: Sequence[Variable]
    is_automatic: bool
    #: The names of the networks, if there are several. Each has its own measures held fixed.
    networks: Sequence[str] = ()
    #: The columns that the test itself is about, which must stay free.
    tested: Sequence[str] = ()

    def choose(self, contrast: Contrast, sample: Sample, reads: Set[str], strength: bool) -> Choice:
        """Choose the confounds of a test that `reads` these data, with or without `strength`."""
        within_people = sample.design.paired or sample.design.repeated
        wanted = [VOLUME] if within_people else [VOLUME, SIDE]
        if "networks" in stored_sources(reads):
            wanted += in_each(self.networks, [USABLE])
        if strength and reads & FROM_DIAGRAMS:
            wanted += in_each(self.networks, STRENGTH)
        held: dict[str, Variable] = {}
        free: dict[str, WhyFree] = {}
        tested = set(map(_plain, self.tested))
        for name in (name for name in wanted if without_network(name) not in tested):
            values = self._values(name, sample)
            known = [value for value in values if value is not None]
            is_of_lesion = without_network(name) in (VOLUME, SIDE, USABLE)
            if is_of_lesion and self._has_intact_group(contrast, sample):
                if len(set(known)) > 1 or name == VOLUME:
                    free[name] = "intact-group"
            elif self._is_score(name, contrast, sample):
                free[name] = "is-score"
            elif not self._is_known(name, len(known), len(values), within_people):
                if name == VOLUME and not within_people:
                    free[name] = "unknown"
            elif self.is_automatic:
                held[name] = self._variables[name]
            elif _differs(values, sample.design) and not self._is_named(name):
                free[name] = "turned-off"
        return Choice(held, free)

    def columns(self, choice: Choice, sample: Sample) -> Columns:
        """The values of the held confounds, for a sample in which everyone has a volume."""
        columns = {name: self._values(name, sample) for name in choice.held}
        if SIDE in columns:
            columns[SIDE] = [UNKNOWN_SIDE if side is None else side for side in columns[SIDE]]
        if VOLUME in columns and sample.design.change:
            later = self._values(VOLUME, replace(sample, members=sample.members[1]))
            columns[LATER_VOLUME] = [
                before if after is None else after
                for before, after in zip(columns[VOLUME], later, strict=True)
            ]
        return columns

    @cached_property
    def _variables(self) -> dict[str, Variable]:
        """Each confound's variable. A covariate of the user's replaces our measure of the same."""
        of_networks = in_each(self.networks, (USABLE, *STRENGTH))
        found = {name: self.variables.measured(name) for name in of_networks}
        found |= {name: self.variables.measured_or_listed(name) for name in (VOLUME, SIDE)}
        if not any(found[VOLUME].values.values()) and self.is_automatic:
            sizes = (self.variables[n] for n in self.variables.tables.names if is_volume(n))
            listed = (replace(size, name=VOLUME) for size in sizes if size.numeric)
            found[VOLUME] = next(listed, found[VOLUME])
        for covariate in self.named:
            name = _plain(covariate.name)
            if name == SIDE or (name in (VOLUME, USABLE) and covariate.numeric):
                found[name] = covariate
        if not any(found[VOLUME].values.values()):  # nobody has a lesion that was measured
            found[VOLUME] = replace(found[VOLUME], values={})
        # Volumes are amounts even where a sidecar names some of them.
        return found | {VOLUME: replace(found[VOLUME], levels={})}

    def _values(self, name: str, sample: Sample) -> list[Any]:
        """A confound's value in each row of the sample, or None."""
        values = self.study.values_by_row(self._variables[name], sample.members)
        return [v if v is None or name != SIDE else as_text(v) for v in values]

    def _is_named(self, name: str) -> bool:
        return any(_plain(covariate.name) == name for covariate in self.named)

    def _is_known(self, name: str, known: int, rows: int, within_people: bool) -> bool:
        """A volume or a side that most people have is used. Any other confound needs them all."""
        return 2 * known > rows if name in (VOLUME, SIDE) and not within_people else known == rows

    def _has_intact_group(self, contrast: Contrast, sample: Sample) -> bool:
        """Whether patients are compared with people who have no lesion, such as controls."""
        design = sample.design
        if not design.levels or contrast.cuts:
            return False
        rows = zip(self._values(VOLUME, sample), self._values(SIDE, sample), strict=True)
        lesioned = np.array(
            [bool(volume) or (side or "none").casefold() != "none" for volume, side in rows]
        )
        return bool(lesioned.any() and len(set(design.groups[lesioned])) < len(design.levels))

    def _is_score(self, name: str, contrast: Contrast, sample: Sample) -> bool:
        """Whether holding this confound fixed would hold the score itself fixed."""
        score = _plain(contrast.name)
        network, measure = split_name(name)
        if (network_of(contrast.name) or next(iter(self.networks), "")) == network:
            own = _plain(without_network(contrast.name))
            if own == measure or (measure in STRENGTH and own in STRENGTH):
                return True
        if score == name:
            return True
        scores = sample.design.values if sample.whole_scores is None else sample.whole_scores
        rows = zip(self._values(name, sample), scores, strict=True)
        pairs = [(value, own) for value, own in rows if value is not None]
        if name == SIDE:
            pairs = [pair for pair in pairs if pair[0].casefold() not in _NO_SIDE]
            sides, distinct = ({pair[at] for pair in pairs} for at in (0, 1))
            return len(set(pairs)) == len(sides) == len(distinct) > 1
        if name != VOLUME:
            return False
        least = _LIKE_RANKS if _SIZE_WORDS.search(score) else _SAME_RANKS
        return _ranks_correlate(pairs, least)


def is_volume(name: str) -> bool:
    """Whether a column is the lesion's volume, however that is spelt."""
    return _plain(name) == VOLUME


def _ranks_correlate(pairs: Sequence[tuple[float, float]], least: float) -> bool:
    # In a handful of people, ranks can agree by chance.
    if len(pairs) < 10:
        return False
    first, second = map(mean_ranks, np.array(pairs, dtype=float).T)
    return varies(first) and varies(second) and np.corrcoef(first, second)[0, 1] >= least


def _differs(values: Sequence[Any], design: Design) -> bool:
    """Whether the values differ between rows that can be exchanged."""
    blocks = [0] * len(design) if design.blocks is None else design.blocks.tolist()
    known = {pair for pair in zip(blocks, values, strict=True) if pair[1] is not None}
    return len(known) > len({block for block, _ in known})


def _plain(name: str) -> str:
    """A column's name in snake case. Any name for a lesion's size becomes `VOLUME`."""
    plain = re.sub(r"[\s._()-]+", "_", name.casefold()).strip("_")
    return VOLUME if _SIZE_NAMES.fullmatch(plain) else plain
