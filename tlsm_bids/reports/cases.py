"""What is said of each single case."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from tlsm_bids.core.model.cases import EXTREME_EDGE, EXTREME_REGION, FEWEST_FOR_RANKS, SCALARS
from tlsm_bids.core.model.errors import listing
from tlsm_bids.core.model.results import ALPHA
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.rows import SavedCase, SavedMeasure, SavedPerson, SavedPlace
from tlsm_bids.reports.design_methods import column_methods
from tlsm_bids.reports.numbers import is_missing, number, p_value
from tlsm_bids.reports.wording import condition_in_words, joined, variable_in_words

NO_DIAGNOSIS = "This is a research tool, not a diagnosis."

_EXTREMES = {EXTREME_REGION: "most extreme region", EXTREME_EDGE: "most extreme edge"}


@dataclass(frozen=True)
class Case:
    """One case of a saved analysis. A p from ranks can be exactly 0.05, which is significant."""

    saved: SavedGroup
    about: SavedCase

    @cached_property
    def regions(self) -> list[SavedPlace]:
        return self.saved.case_places(self.about.label, "regions")

    @cached_property
    def edges(self) -> list[SavedPlace]:
        return self.saved.case_places(self.about.label, "edges")

    @property
    def of_the_network(self) -> list[SavedMeasure]:
        return [row for row in self.about.measures if row.measure not in self.about.scores]

    @property
    def p(self) -> float:
        """The smallest corrected p of the network's measures."""
        return float(min(row.p_corrected for row in self.of_the_network))

    @property
    def stands_out(self) -> bool:
        return self.p <= ALPHA

    def words(self, row: SavedMeasure) -> str:
        """A measure's name in a sentence."""
        if row.measure in self.about.scores:
            return row.measure
        return (SCALARS | _EXTREMES).get(row.measure, f"distance in the view {row.view}")

    @cached_property
    def reference_people(self) -> list[SavedPerson]:
        own = f"sub-{self.about.label}"
        people = (person for person in self.saved.people if person.group == "reference")
        return [person for person in people if person.participant_id != own]

    @property
    def reference_in_words(self) -> str:
        """Who the reference people are, and whether they have lesions."""
        condition = self.saved.clause(self.saved.manifest["settings"]["reference"])
        text = f"The reference people are the {self.about.references} others for whom "
        text += f"{condition_in_words(condition)}."
        volumes = [person.lesion_volume for person in self.reference_people]
        if lesioned := [volume for volume in volumes if volume > 0]:
            return (
                f"{text} {len(lesioned)} of them have a lesion, with a median of "
                f"{number(median(lesioned))} mL, so this is no comparison with healthy people."
            )
        is_known = not any(map(is_missing, volumes))
        return f"{text} {'None has a lesion.' if is_known else 'No lesion of theirs is known.'}"

    @property
    def verdict(self) -> str:
        group = f"the {self.about.references} reference people"
        covariates = [variable_in_words(n) for n in self.saved.manifest["settings"]["covariates"]]
        given = f", given {joined(covariates)}" if covariates else ""
        if not self.stands_out:
            return f"There is no evidence that the network differs from those of {group}{given}."
        return f"The network stands out from those of {group}{given}."

    @property
    def grounds(self) -> str:
        """The sentences that follow the verdict."""
        return " ".join(self._grounds())

    def _grounds(self) -> Iterator[str]:
        def told(row: SavedMeasure) -> str:
            side = "" if is_missing(row.t) else "high, " if row.t > 0 else "low, "
            return f"{self.words(row)} ({side}corrected p = {p_value(row.p_corrected)})"

        found = [row for row in self.of_the_network if row.p_corrected <= ALPHA]
        if found:
            yield f"It does so in its {joined([told(row) for row in found])}."
        else:
            yield f"The smallest corrected p is {p_value(self.p)}."
        regions, edges = standing_out(self.regions), standing_out(self.edges)
        if regions:
            names = listing([place.node or "n/a" for place in regions], 5)
            yield f"Corrected over the regions alone, these are wired unusually: {names}."
        if edges:
            count = f"{len(edges):,} {'stands' if len(edges) == 1 else 'stand'}"
            yield f"Corrected over the edges alone, {count} out."
        if self.about.references < FEWEST_FOR_RANKS:
            yield "With so few reference people, no view, region or edge can reach p = 0.05."
        for row in self.about.measures[len(self.of_the_network) :]:
            verb = "stands out" if row.p_corrected <= ALPHA else "does not stand out"
            yield f"The score {told(row)} {verb}."
        if lost := self.about.own_lost:
            count = "region" if len(lost) == 1 else f"{len(lost)} regions"
            yield f"This says nothing of the {count} that the case has lost."
        if lost := self.about.others_lost:
            count = "1 region" if len(lost) == 1 else f"{len(lost)} regions"
            yield f"The comparison leaves out {count} that some reference person has lost."


def standing_out(places: Iterable[SavedPlace]) -> list[SavedPlace]:
    """A case's significant regions or edges, the strongest first."""
    found = (place for place in places if place.p_fwe <= ALPHA)
    return sorted(found, key=lambda place: -abs(place.statistic))


def cases_of(saved: SavedGroup) -> list[Case]:
    """The analysis's cases, if it has any."""
    return [Case(saved, about) for about in saved.cases]


def cases_in_brief(saved: SavedGroup) -> str:
    """A paragraph for each case, and what so many cases would give by chance."""
    cases = cases_of(saved)
    paragraphs = [
        " ".join([f"sub-{case.about.label}:", case.verdict, case.grounds, *case.about.notes])
        for case in cases
    ]
    return "".join(f"\n{paragraph}\n" for paragraph in (*paragraphs, caution(len(cases))))


def caution(count: int) -> str:
    """What a reader must know of any such comparison."""
    several = " Cases are not corrected for each other." * (count > 1)
    chance = "Of people who are like the reference people, about one in 20 stands out by chance."
    return f"{chance}{several} {NO_DIAGNOSIS}"


def case_methods(saved: SavedGroup) -> Iterator[str]:
    """The sentences of the methods paragraph."""
    settings, cases = saved.manifest["settings"], saved.cases
    sizes = sorted({case.references for case in cases})
    condition = condition_in_words(saved.clause(settings["reference"]))
    who = "One participant was" if len(cases) == 1 else f"Each of {len(cases)} participants was"
    yield (
        f"{who} compared with the {joined(list(map(str, sizes)), 'or')} others for whom "
        f"{condition}, on the regions that all of them had."
    )
    if covariates := list(map(variable_in_words, settings["covariates"])):
        yield f"The effects of {joined(covariates)} were fitted by least squares without the case."
    yield from column_methods(saved)
    yield (
        "Single measures and edges were compared by the t of Crawford and Howell (1998). In each "
        "view of the network, the case's distance from the centre of the others was ranked among "
        "everyone's own such distances."
    )
    words = {stage.named: stage.methods for stage in saved.stages.values() if stage.role == "used"}
    of_networks = (row for case in cases_of(saved) for row in case.of_the_network)
    if views := dict.fromkeys(row.view for row in of_networks if row.view):
        yield f"The views were: {'; '.join(words.get(view, view) for view in views)}."
    yield (
        "A region's profile held its edges that exceeded what the two regions' own strengths would "
        "give, at unit length. Its distance was taken relative to the person's median region."
    )
    yield (
        "The measures of the network were corrected together, and the regions and the edges each "
        "apart, by the case's rank among everyone's most extreme values."
        if sizes[-1] >= FEWEST_FOR_RANKS
        else "The single measures were corrected for each other (Holm, 1979)."
    )
