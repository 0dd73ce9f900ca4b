"""The people and the design of one test, with its confounds held fixed."""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from tlsm_bids.analysis.confounds import Confounds
from tlsm_bids.analysis.named_columns import columns_table, named_variables
from tlsm_bids.analysis.questions import Contrast, Sample, Study
from tlsm_bids.analysis.sites import as_accepted
from tlsm_bids.analysis.variables import Variables
from tlsm_bids.core.inference.adjustment import (
    LATER_VOLUME,
    Adjustment,
    Columns,
    by_strata,
    by_terms,
    within_volumes,
)
from tlsm_bids.core.inference.designs import adjust, encode
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.design import Design, varies
from tlsm_bids.core.model.errors import DataError, UsageError
from tlsm_bids.core.model.kinds import FROM_LESION, NetworkKind
from tlsm_bids.core.model.predictor import Term
from tlsm_bids.core.model.results import VOLUME, WhyFree, stored_sources
from tlsm_bids.core.model.variables import Variable
from tlsm_bids.core.stages.contracts import Statistic, reads_of
from tlsm_bids.core.stages.views import view_sources

_MOTION = "mean_fd"


@dataclass(frozen=True)
class AdjustedSample:
    """A sample whose design holds the confounds fixed."""

    sample: Sample
    #: By name, the confounds that it holds fixed without being asked; their values; their terms.
    held: Mapping[str, Variable] = field(default_factory=dict)
    columns: Columns = field(default_factory=dict)
    terms: tuple[Term, ...] = ()
    free: Mapping[str, WhyFree] = field(default_factory=dict)
    strata_of: Literal["", "score", "volume"] = ""
    #: The design that holds head motion fixed too, if motion is known and is not held already.
    with_motion: Design | None = None


@dataclass(frozen=True)
class Sampler:
    """Makes each test's sample, and warns of anyone whom it leaves out."""

    study: Study
    variables: Variables
    confounds: Confounds
    blocks: Variable | None
    kind: NetworkKind
    #: What everyone must have, though it is no part of the design.
    required: Sequence[Variable] = ()

    @property
    def covariates(self) -> Sequence[Variable]:
        """The covariates that the user named."""
        return self.confounds.named

    def plain(self, contrast: Contrast, reads: Set[str]) -> AdjustedSample:
        """The sample with the user's covariates alone, as a summary takes it."""
        sample = self._sample(contrast, reads)
        self._warn(contrast, sample)
        return AdjustedSample(sample)

    def for_test(self, contrast: Contrast, test: Statistic) -> AdjustedSample:
        """The sample of a test: with terms if it takes covariates, and else with strata."""
        if not test.named_columns:
            return self._for_test(contrast, test)
        named = named_variables(test.named_columns, self.variables, contrast.name)
        confounds = replace(self.confounds, tested=[own.name for own in named.values()])
        sampler = replace(self, confounds=confounds, required=list(named.values()))
        adjusted = sampler._for_test(contrast, test)
        sample, columns = adjusted.sample, columns_table(named, self.study, adjusted.sample.members)
        return replace(
            adjusted,
            sample=replace(sample, design=replace(sample.design, columns=columns)),
            with_motion=adjusted.with_motion and replace(adjusted.with_motion, columns=columns),
        )

    def _for_test(self, contrast: Contrast, test: Statistic) -> AdjustedSample:
        reads = reads_of(test)
        adjusted = self._with_confounds(contrast, reads | view_sources(test), strength=True)
        plain, columns = adjusted.sample, adjusted.columns
        takes_covariates = "covariates" in test.accepts
        self._warn(contrast, plain)
        within_people = plain.design.paired or plain.design.repeated
        if not takes_covariates and within_people:
            unheld = by_terms(plain.design, columns)
            free: dict[str, WhyFree] = dict.fromkeys(unheld.held + unheld.without_room, "no-model")
            return AdjustedSample(plain, free={**adjusted.free, **free})

        if takes_covariates:
            found = by_terms(plain.design, columns)
            is_of_damage = self._reads_damage(reads) or bool(test.named_columns)
            if VOLUME in columns and is_of_damage and not within_people:
                found = replace(found, design=within_volumes(found.design, columns))
        else:
            found = by_strata(plain.design, columns, plain.whole_scores)
        with_motion = self._with_motion(plain, found.design, None if takes_covariates else columns)
        if found.design.strata is not None:
            adjusted = replace(adjusted, strata_of="volume" if takes_covariates else "score")
        found = replace(found, design=as_accepted(found.design, test.accepts))
        with_motion = with_motion and as_accepted(with_motion, test.accepts)
        return replace(_holding(adjusted, found), with_motion=with_motion)

    def for_prediction(self, contrast: Contrast, reads: Set[str]) -> AdjustedSample:
        """The sample of a prediction. Its baseline has the usual confounds, except strength.

        Its blocks, such as families, only share a fold and add no term.
        """
        unblocked = replace(self, blocks=None, required=[self.blocks] if self.blocks else ())
        adjusted = unblocked._with_confounds(contrast, reads, strength=False)
        design = adjusted.sample.design
        # A prediction has no term for each person, so it can use what is constant within people.
        within_people = design.paired or design.repeated
        self._warn(contrast, adjusted.sample, of_idle=not within_people)
        found = by_terms(
            replace(design, blocks=None) if within_people else design, adjusted.columns
        )
        if not within_people:  # so far, its blocks are its sites
            members = adjusted.sample.members
            blocks = encode(self.study.column(self.blocks, members)) if self.blocks else None
            design = replace(design, blocks=blocks, strata=design.blocks)
        return _holding(adjusted, replace(found, design=design))

    def _with_confounds(
        self, contrast: Contrast, reads: Set[str], strength: bool
    ) -> AdjustedSample:
        """The sample of those whose confounds are known, and those confounds' values."""
        sample = self._sample(contrast, reads)
        choice = self.confounds.choose(contrast, sample, reads, strength)
        volume = choice.held.get(VOLUME)
        if volume is not None and None in self.study.values_by_row(volume, sample.members):
            sample = self._sample(contrast, reads, [volume])
        columns = self.confounds.columns(choice, sample)
        return AdjustedSample(sample, choice.held, columns, free=choice.free)

    def _sample(
        self, contrast: Contrast, reads: Set[str], required: Sequence[Variable] = ()
    ) -> Sample:
        needs = stored_sources(reads)
        for lacking in sorted(needs.difference(*(member.has for member in self.study.members))):
            advice = {
                "networks": "no scan has a network. For masks alone, use --tests "
                + " ".join(defaults.LESION_TESTS),
                "disconnection": "no scan has it. Run the participant level with --tractogram",
                "disconnection_maps": "none was made. Run the participant level with --tractogram",
                "tracts": "no scan has them. Run the participant level with --tracts",
            }.get(
                lacking,
                "no scan has them. Give lesion masks to `tlsm import` or the participant level",
            )
            raise UsageError(f"A test needs {lacking.replace('_', ' ')}, but {advice}.")
        required = (*self.required, *required)
        return self.study.sample(contrast, needs, self.covariates, self.blocks, required)

    def _reads_damage(self, reads: Set[str]) -> bool:
        sources = stored_sources(reads)
        return bool(sources - {"networks"}) or self.kind in FROM_LESION

    def _with_motion(self, plain: Sample, design: Design, matched: Columns | None) -> Design | None:
        """`design` with motion as a covariate, or in strata on motion and the `matched` columns."""
        variable = self.variables.measured_or_listed(_MOTION)
        motion = self.study.values_by_row(variable, plain.members)
        if None in motion or _MOTION in (*plain.covariates, design.name):
            return None
        if not varies(np.array(motion, dtype=float)):
            return None
        if matched is not None:
            found = by_strata(plain.design, {**matched, _MOTION: motion}, plain.whole_scores)
            return found.design if _MOTION in found.held else None
        try:
            return adjust(design, {_MOTION: motion})[0]
        except DataError:  # the score is motion under another name
            return None

    def _warn(self, contrast: Contrast, sample: Sample, of_idle: bool = True) -> None:
        named = [covariate.name for covariate in self.covariates]
        self.variables.warnings += [
            f"The covariate {name!r} adds nothing for {contrast.name!r}: it is constant, "
            "or follows from the blocks, the sites, the pairs or the other covariates."
            for name in sample.idle
            if of_idle and name in named
        ]
        left = len(contrast.values) - len(sample.left_out)
        for reason, count in Counter(sample.left_out.values()).items():
            who, have = ("person", "has") if count == 1 else ("people", "have")
            self.variables.warnings.append(
                f"{count} {who} with {contrast.name!r} {have} {reason}; n = {left} remain."
            )


def _holding(adjusted: AdjustedSample, found: Adjustment) -> AdjustedSample:
    """The sample with the design of `found`. Confounds without room in it are marked free."""
    names = [VOLUME if name == LATER_VOLUME else name for name in found.held]
    held = {name: variable for name, variable in adjusted.held.items() if name in names}
    sample = adjusted.sample
    covariates = tuple(dict.fromkeys([*sample.covariates, *(v.name for v in held.values())]))
    crowded_out: dict[str, WhyFree] = {
        name: "too-few"
        for name in found.without_room
        if name in adjusted.held and adjusted.held[name].name not in covariates
    }
    return replace(
        adjusted,
        sample=replace(sample, design=found.design, covariates=covariates),
        held=held,
        terms=found.terms,
        free={**adjusted.free, **crowded_out},
    )
