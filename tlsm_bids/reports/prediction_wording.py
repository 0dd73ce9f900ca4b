"""What the answer and the methods say of sites, blocks, and predictions of several groups."""

import math
from collections.abc import Iterator
from dataclasses import astuple

from tlsm_bids.core.model.findings import Finding
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports.numbers import decimals


def in_points(finding: Finding, is_whole: bool) -> Iterator[str]:
    """How far the leading model's predictions of a number miss, in the score's own units."""
    if (errors := finding.errors) is None:
        return
    digits = max(1 - math.floor(math.log10(errors.plain or 1)), 0)
    mean, plain, width = (f"{own:,.{digits}f}" for own in astuple(errors))
    interval = f"; a 90% interval is {width} wide" if is_whole and errors.width else ""
    unit = "SD" if finding.asked.difference_of else "points"
    yield f"The mean error is {mean} {unit}, against {plain} without it{interval}."


def beyond_the_gain(finding: Finding) -> Iterator[str]:
    """How well a prediction's leading model tells groups apart, and how it fares at each site."""
    if (classes := finding.classes) is not None:
        rival = f"; covariates alone, {classes.plain:.0%}" if classes.plain is not None else ""
        yield (
            f"Balanced accuracy is {classes.accuracy:.0%} ({classes.low:.0%} to "
            f"{classes.high:.0%}{rival}; chance, {1 / len(finding.asked.levels):.0%})."
        )
    if (sites := finding.sites) is not None and sites.judged:
        larger = "" if sites.judged == sites.count else " large enough"
        text = f"It gains at {sites.gained} of {sites.judged} sites{larger}"
        if sites.as_given is not None:
            text += f"; with their offsets counted, R² is {decimals(sites.as_given)}"
        yield f"{text}."


def exchange_methods(saved: SavedGroup) -> Iterator[str]:
    """How the blocks and the sites entered."""
    settings, site = saved.manifest["settings"], saved.site
    has_tests = any(not row.features for row in (*saved.results, *saved.summaries))
    has_models = any(row.features for row in saved.results)
    if settings["blocks"] and has_tests:
        yield f"Participants were exchanged only within levels of {settings['blocks']}."
    if settings["blocks"] and has_models:
        yield f"In prediction, each level of {settings['blocks']} was a block, and shared a fold."
    if site and has_tests and not saved.manifest["scores"]:
        yield f"Each participant was seen at one site ({site}), and compared only with themselves."
    elif site and has_tests and settings["repeated"]:
        yield f"Each session had a term of its own at each site ({site})."
    elif site and has_tests:
        yield (
            f"Participants were exchanged only within their site ({site}), and each site had a "
            "term in the tests that have a model."
        )
    if site and has_models:
        yield (
            f"Prediction left out one site ({site}) at a time. R², gains and p were taken within "
            "sites, once each held-out site's mean error had been removed."
        )
    if any(row.features and len(row.levels) > 2 for row in saved.results):
        yield (
            "Three or more groups were predicted as an indicator of each, under one penalty, with "
            "R² over all the indicators. A participant was assigned to the group whose prediction "
            "was the largest multiple of its share of the training participants. Balanced accuracy "
            "was the mean over groups of the share assigned correctly, with a Wilson interval."
        )
