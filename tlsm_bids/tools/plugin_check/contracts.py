"""What each kind of stage promises, beyond what the core's guards check in every run."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from tlsm_bids.analysis.permutation import evaluators, refusal, run_test
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.errors import DataError, PluginError, UsageError, listing
from tlsm_bids.core.stages.cohort import offering_stages
from tlsm_bids.core.stages.contracts import Filtration, Kernel, Stage, Statistic, Summary
from tlsm_bids.core.stages.filtering import has_rings, network_diagram
from tlsm_bids.core.stages.guards import Guarded, blaming, embed, overrides, plain_extras
from tlsm_bids.tools.plugin_check.people import PEOPLE, REGIONS, TrialCohort, designs, with_columns
from tlsm_bids.tools.plugin_check.probes import draws_for, gap, plain_designs

#: A stage may compute in single precision.
TOLERANCE = 1e-4
_DRAWS = 3


def _require_same(first: Any, second: Any, fault: str) -> None:
    if gap(np.asarray(first), np.asarray(second)) > TOLERANCE:
        raise PluginError(fault)


def _filtration(filtration: Filtration, people: TrialCohort) -> str:
    if has_rings(filtration, 1) and 1 in filtration.dimensions:
        network, distance = people.network(0), people.kind.distances[0]
        for ring in network_diagram(network, filtration, distance, 1, rings=True).rings or ():
            if ring and not 3 <= len(set(ring)) == len(ring) <= REGIONS:
                raise PluginError(f"The ring {ring} is not three or more distinct regions.")
    return ""


def _kernel(kernel: Kernel, people: TrialCohort) -> str:
    fitted, new = [*people.diagrams[:7], Diagram(np.empty((0, 2)), 1, ())], people.diagrams[7:10]
    embedding = embed(kernel, fitted)
    if embedding.surfaces is not None:
        embedding.surfaces()
    if overrides(kernel, Kernel, "transform"):
        again = kernel.transform(fitted, fitted)
        _require_same(embedding.grams, again, "transform(fitted, fitted) is not fit(fitted).")
        together, alone = kernel.transform(new, fitted)[:, :1], kernel.transform(new[:1], fitted)
        _require_same(together, alone, "In transform, one new diagram changes another's values.")
    if overrides(kernel, Kernel, "features"):
        with suppress(UsageError):  # it may need an option that fixes what it would learn
            features = kernel.features(fitted)
            fault = "The dot products of its features are not the kernel."
            _require_same(embedding.grams.sum(axis=0), features @ features.T, fault)
    return ""


def _draws_alike(evaluator: Guarded, design: Design) -> None:
    draws = draws_for(evaluator)
    values = evaluator(draws)
    fault = "A draw's value depends on the other draws in its batch."
    _require_same(values, np.concatenate([evaluator(draws[:1]), evaluator(draws[1:])]), fault)
    if not evaluator.flips_signs and design.covariates is None:
        alike = np.arange(PEOPLE)
        for value in np.unique(design.values):
            rows = np.flatnonzero(design.values == value)
            alike[rows] = np.roll(rows, 1)
        fault = "Its value changes when two rows of the same group change places."
        _require_same(values, evaluator(alike[draws]), fault)
    if evaluator.can_walk:
        swap = np.array([design.values.argmin(), design.values.argmax()])
        swapped = np.arange(PEOPLE)
        swapped[swap] = swap[::-1]
        walked = evaluator.walk(draws, np.tile(swap, (len(draws), 1, 1)))[:, 0]
        _require_same(evaluator(swapped[draws]), walked, "walk does not agree with a plain call.")


def _statistic(statistic: Statistic, people: TrialCohort) -> str:
    design = plain_designs(statistic)[0]
    (evaluator,) = evaluators(statistic, people.cohort(design, 0), design)
    for part in evaluator.parts.values() or [(evaluator, design)]:
        _draws_alike(*part)
    refused = []
    for name, plain in designs(0).items():
        design = with_columns(plain, statistic)
        try:
            if not refusal(statistic, design):
                finished = run_test(statistic, people.cohort(design, 0), design, _DRAWS)
                finished.evaluator.extras()
                with suppress(DataError):  # a test may have no effect for these people
                    finished.evaluator.place_effects()
                    finished.evaluator.effect()
        except (DataError, UsageError):
            refused.append(name)
        except PluginError as error:
            raise PluginError(f"With {name}: {error}") from error
    return f"It refused these simulated designs: {listing(refused)}." if refused else ""


def _summary(summary: Summary, people: TrialCohort) -> str:
    for name in ("two groups", "three groups", "change with a numeric score"):
        design = designs(0)[name]
        cohort = offering_stages(people.cohort(design, 0), summary.other_stages)
        with suppress(DataError, UsageError), blaming(summary):
            plain_extras(summary.summarise(cohort, design))
    return ""


#: Each raises PluginError for a broken promise, and returns any remark.
CONTRACTS: Mapping[type[Stage], Callable[[Any, TrialCohort], str]] = {
    Filtration: _filtration,
    Kernel: _kernel,
    Statistic: _statistic,
    Summary: _summary,
}
