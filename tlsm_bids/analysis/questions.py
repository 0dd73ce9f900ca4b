"""Turns a score and a split into a design, for the people who have the data that a test needs."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace

import numpy as np

from tlsm_bids.analysis.people import People, in_order
from tlsm_bids.analysis.sites import sessions_by_site, with_sites
from tlsm_bids.analysis.variables import SESSION, as_text, changes, is_categorical, sessions_of
from tlsm_bids.core.inference.designs import adjust, check_design, encode, moderated, split_scores
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.errors import DataError, listing
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.results import Member
from tlsm_bids.core.model.variables import Variable


@dataclass(frozen=True)
class Contrast:
    """A score under one split, for everyone who has it. With no score, the two paired sessions."""

    name: str
    split: str
    #: By participant.
    values: Mapping[str, float | str]
    groups: Mapping[str, str]
    levels: tuple[str, ...] = ()
    cuts: tuple[float, ...] = ()
    #: Whether the score itself is an after-minus-before difference.
    is_difference: bool = False
    #: Under ``--repeated``, by member: that session's score.
    by_scan: Mapping[int, float | str] = field(default_factory=dict)


@dataclass(frozen=True)
class Sample:
    """A design, and the people in it."""

    design: Design
    members: Ints
    covariates: tuple[str, ...]
    #: The covariates that were dropped, since they are constant or follow from the others.
    idle: tuple[str, ...]
    left_out: Mapping[str, str]
    #: The numbers that were split into the design's groups, if any were.
    whole_scores: Floats | None = None


@dataclass(frozen=True)
class Study:
    """The chosen people and their scans."""

    members: Sequence[Member]
    people: People
    paired: tuple[str, ...] = ()
    repeated: bool = False
    moderator: Variable | None = None
    site: Variable | None = None

    @property
    def scans(self) -> list[Member]:
        """All the scans of the chosen people."""
        return [self.members[index] for own in self.people.chosen.values() for index in own]

    def contrasts(self, score: Variable, splits: Sequence[str]) -> Iterator[Contrast]:
        """The score as groups if it is categorical, and else whole or under each split."""
        if self.repeated:
            yield self._over_sessions(score)
            return
        values, is_difference = self._score_values(score)
        if not values:
            raise DataError(f"Nobody with data has a value of {score.name!r} in {score.source}.")
        distinct = sorted(set(values.values()))
        coded = is_categorical(score) and not is_difference and not splits
        if not score.numeric or coded or (len(distinct) == 2 and "none" not in splits):
            found = [as_text(value) for value in distinct]
            order = self.people.orders.get(score.name, found)
            groups = {label: as_text(value) for label, value in values.items()}
            levels = tuple(level for level in order if level in found)
            yield Contrast(score.name, "groups", values, groups, levels, (), is_difference)
            return
        numbers = np.array(list(values.values()), dtype=float)
        if len(distinct) == 1:
            check_design(Design(name=score.name, values=numbers))
        whole = Contrast(score.name, "continuous", values, {}, (), (), is_difference)
        for split in splits or ("none",):
            yield whole if split == "none" else split_up(whole, split)

    def mixes_sessions(self, score: Variable) -> bool:
        """Whether some people have the score only before, and others only after."""
        if not self.paired:
            return False
        known = {
            tuple(value is not None for value in self._values(score, label))
            for label in self.people.chosen
        }
        return {(True, False), (False, True)} <= known and not self._score_values(score)[1]

    def sessions(self) -> Contrast:
        """Before against after, or all sessions against each other, within each person."""
        everyone = dict.fromkeys(self.people.chosen, "")
        if not self.repeated:
            return Contrast(SESSION, "paired", everyone, {}, self.paired)
        by_scan = self._over_sessions(sessions_of(self.members)).by_scan
        levels = in_order({str(session) for session in by_scan.values()})
        return Contrast(SESSION, "paired", everyone, {}, levels, by_scan=by_scan)

    def sample(
        self,
        contrast: Contrast,
        needs: Set[str],
        covariates: Sequence[Variable],
        blocks: Variable | None,
        also_required: Sequence[Variable] = (),
    ) -> Sample:
        """The design for those who have the data that `needs` names, and every variable."""
        if self.moderator is not None:
            held = (contrast.name, self.moderator.name)
            covariates = [covariate for covariate in covariates if covariate.name not in held]
        required = [*covariates, *filter(None, [blocks, self.moderator, self.site]), *also_required]
        whole_scores = None
        if self.repeated:
            design, scans, left_out = self._of_sessions(contrast, needs, required)
            if contrast.split != "paired":
                term = sessions_of(self.members)
                if SESSION in [covariate.name for covariate in covariates]:
                    term = replace(term, name=f"{SESSION} label")
                by_site = [sessions_by_site(self.site, self.members)] if self.site else []
                covariates = [term, *covariates, *by_site]
        else:
            design, scans, left_out = self._of_people(contrast, needs, required, blocks)
        try:
            if self.site is not None:
                rows = [[self.members[m] for m in own] for own in np.atleast_2d(scans).T.tolist()]
                design = with_sites(design, self.site, rows)
            check_design(design)
            if self.moderator is not None:
                name, values = self.moderator.name, self.column(self.moderator, scans)
                design = moderated(design, name, values, self.people.orders.get(name, ()))
                check_design(design)
            columns = {c.name: self.column(c, scans) for c in covariates}
            if contrast.cuts:  # refuse a covariate that is the whole score, which groups hide
                labels = [label for label in contrast.values if label not in left_out]
                whole_scores = np.array([contrast.values[label] for label in labels], float)
                adjust(replace(design, values=whole_scores, levels=()), columns)
            design, idle = adjust(design, columns)
            check_design(design)
        except DataError as error:
            lost = (
                f" ({len(left_out)} were left out: {next(iter(left_out.values()))}.)"
                if left_out
                else ""
            )
            raise DataError(f"{error}{lost}") from None
        used = tuple(name for name in columns if name not in idle)
        if self.site is not None:
            used = (self.site.name, *(name for name in used if name != self.site.name))
        main = (contrast.name, self.moderator.name) if self.moderator else ()
        names = tuple(dict.fromkeys((*main, *used)))
        return Sample(design, scans, names, tuple(idle), left_out, whole_scores)

    def column(self, variable: Variable, scans: Ints) -> list[float | str]:
        """A covariate's values in the rows of `Sample.members`. Those who lack it give no row."""
        values = [value for value in self.values_by_row(variable, scans) if value is not None]
        return [as_text(value) for value in values] if is_categorical(variable) else values

    def values_by_row(self, variable: Variable, scans: Ints) -> list[float | str | None]:
        """A variable's value in each row of `Sample.members`; None for those who lack it."""
        rows = np.atleast_2d(scans).T.tolist()
        return [row_value(variable, [self.members[m] for m in own]) for own in rows]

    def _of_people(
        self,
        contrast: Contrast,
        needs: Set[str],
        required: Sequence[Variable],
        blocks: Variable | None,
    ) -> tuple[Design, Ints, dict[str, str]]:
        """The design before any covariate, its members, and who is left out."""
        by_session, left_out = contrast.split == "paired", {}
        for label in contrast.values:
            own = self.people.chosen[label]
            rows = [[index] for index in own] if by_session else [list(own)]
            if reason := self._lack(rows, needs, required):
                left_out[label] = reason
        labels = [label for label in contrast.values if label not in left_out]
        scans = np.array([self.people.chosen[label] for label in labels], dtype=np.intp)
        scans = scans.reshape(len(labels), len(self.paired) or 1).T
        if by_session:
            design = Design(
                name=contrast.name,
                values=np.repeat([0.0, 1.0], len(labels)),
                levels=contrast.levels,
                blocks=np.tile(np.arange(len(labels)), 2),
                paired=True,
            )
            return design, scans.ravel(), left_out
        scans = scans if self.paired else scans.ravel()
        groups = [contrast.groups.get(label) for label in labels]
        scores = [contrast.values[label] for label in labels]
        design = Design(
            name=contrast.name,
            values=np.array(encode(groups, contrast.levels) if contrast.levels else scores, float),
            levels=contrast.levels,
            blocks=encode(self.column(blocks, scans)) if blocks else None,
            change=bool(self.paired),
        )
        return design, scans, left_out

    def _of_sessions(
        self, contrast: Contrast, needs: Set[str], required: Sequence[Variable]
    ) -> tuple[Design, Ints, dict[str, str]]:
        """Like `_of_people`, with a row for each complete session. A person needs two of them."""
        scans, left_out = [], {}
        for label in contrast.values:
            own = [index for index in self.people.chosen[label] if index in contrast.by_scan]
            reasons = {index: self._lack([[index]], needs, required) for index in own}
            complete = [index for index in own if reasons[index] is None]
            if len(complete) > 1:
                scans += complete
            else:
                left_out[label] = "only one complete session" if complete else str(reasons[own[0]])
        if not scans:
            raise DataError(
                f"Nobody has {contrast.name!r} and the rest of the data in two sessions, which "
                f"{flag_name('repeated')} needs: {listing(dict.fromkeys(left_out.values()), 3)}."
            )
        _check_shared([self.members[index].scan.session for index in scans])
        scores = [contrast.by_scan[index] for index in scans]
        levels = tuple(level for level in contrast.levels if level in scores)
        design = Design(
            name=contrast.name,
            values=np.array(encode(scores, levels) if levels else scores, float),
            levels=levels,
            blocks=encode([self.members[index].scan.participant for index in scans]),
            repeated=True,
            flips=True,  # people recover at rates of their own, so sessions cannot change places
        )
        return design, np.array(scans, dtype=np.intp), left_out

    def _over_sessions(self, score: Variable) -> Contrast:
        """The score in each session. A person's entry in `values` joins them in order, by |."""
        by_scan: dict[int, float | str] = {}
        listed = {}
        for label, indices in self.people.chosen.items():
            known = dict(zip(indices, self._values(score, label), strict=True))
            own = {index: value for index, value in known.items() if value is not None}
            if own:
                by_scan |= own
                listed[label] = "|".join("n/a" if v is None else as_text(v) for v in known.values())
        if not by_scan:
            raise DataError(f"Nobody with data has a value of {score.name!r} in {score.source}.")
        if not is_categorical(score):
            return Contrast(score.name, "continuous", listed, {}, by_scan=by_scan)
        groups = {index: as_text(value) for index, value in by_scan.items()}
        levels = self.people.orders.get(score.name, tuple(sorted(set(groups.values()))))
        return Contrast(score.name, "groups", listed, {}, levels, by_scan=groups)

    def _values(self, variable: Variable, label: str) -> list[float | str | None]:
        scans = [self.members[index].scan for index in self.people.chosen[label]]
        return [variable.value(label, scan.session) for scan in scans]

    def _lack(
        self, rows: Sequence[Sequence[int]], needs: Set[str], variables: Sequence[Variable]
    ) -> str | None:
        """The data or variable that a person lacks, if any. Each row is one scan, or a pair."""
        members = [[self.members[index] for index in row] for row in rows]
        for member in (member for row in members for member in row):
            if lacking := needs - member.has:
                reason = "no damage to tracts" if lacking == {"tracts"} else "no disconnection"
                reason = "no lesion mask" if lacking & {"masks", "lesion_loads"} else reason
                return "no usable network" if "networks" in lacking else reason
        missing = [v.name for v in variables if any(row_value(v, row) is None for row in members)]
        return f"no {missing[0]}" if missing else None

    def _score_values(self, score: Variable) -> tuple[dict[str, float | str], bool]:
        """Each person's score. One that differs between paired sessions gives its change."""
        found = {label: self._values(score, label) for label in self.people.chosen}
        complete = {
            label: [value for value in values if value is not None]
            for label, values in found.items()
            if None not in values
        }
        if all(len(set(values)) == 1 for values in complete.values()):
            known = {label: [v for v in values if v is not None] for label, values in found.items()}
            return {label: values[0] for label, values in known.items() if values}, False
        if not score.numeric:
            raise DataError(
                f"{score.name!r} is text that differs between a person's paired sessions, so it "
                "cannot name their group. Use a column of participants.tsv."
            )
        return {label: float(b) - float(a) for label, (a, b) in complete.items()}, True


def row_value(variable: Variable, scans: Sequence[Member]) -> float | str | None:
    """A covariate in a row of one scan, or in a row of the change between two."""
    values = [variable.value(member.scan.participant, member.scan.session) for member in scans]
    if len(values) == 1 or not changes(variable):
        return values[0]
    before, after = values
    return None if before is None or after is None else float(after) - float(before)


def _check_shared(sessions: Sequence[str | None]) -> None:
    """Refuse labels, such as days since the stroke, that do not name the same visit in everyone."""
    alone = [str(session) for session, count in Counter(sessions).items() if count == 1]
    if 2 * len(alone) > len(sessions):
        raise DataError(
            f"{flag_name('repeated')} matches sessions by label, but {len(alone)} of "
            f"{len(sessions)} scans have a label that no other has ({listing(alone, 3)}). Label "
            "the same visit alike in everyone."
        )


def split_up(whole: Contrast, split: str) -> Contrast:
    """Split a score at the cuts of everyone who has it, so that all tests share the groups."""
    numbers = np.array(list(whole.values.values()), dtype=float)
    codes, levels, cuts = split_scores(numbers, split, whole.name)
    groups = {label: levels[code] for label, code in zip(whole.values, codes, strict=True)}
    return replace(whole, split=split, groups=groups, levels=levels, cuts=cuts)


def unsplit(contrast: Contrast) -> Contrast:
    """A numeric score as it was before its split."""
    if not contrast.cuts:
        return contrast
    return replace(contrast, split="continuous", groups={}, levels=(), cuts=())
