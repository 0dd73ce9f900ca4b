"""Decides what each saved result shows. It claims only what survives all of its checks."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tlsm_bids.analysis.prediction.leading_model import classes_of, errors_of, sites_of
from tlsm_bids.analysis.prediction.tables import leading, supported
from tlsm_bids.core.model.findings import (
    OF_LESIONS,
    Addition,
    Asked,
    Feature,
    Finding,
    Place,
    Size,
    Verdict,
    Who,
)
from tlsm_bids.core.model.kinds import FROM_LESION
from tlsm_bids.core.model.network_names import network_of, without_network
from tlsm_bids.core.model.results import (
    ALPHA,
    FROM_DIAGRAMS,
    REWIRING_TABLE,
    RIVALS_CHECK,
    TOPOLOGICAL,
    stored_sources,
)
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedCoverage, SavedResult
from tlsm_bids.derivatives.group.rows import WHITE_MATTER, SavedCheck, SavedPlace

_MOST_PLACES = 3


def saved_findings(saved: SavedGroup) -> list[Finding]:
    """The analysis's findings. Releases before 0.3 saved none, so theirs are made now."""
    if "findings" not in saved.manifest:
        return findings_of(saved)
    return list(map(Finding.from_json, saved.manifest["findings"]))


def findings_of(saved: SavedGroup) -> list[Finding]:
    """A finding for each row of the results."""
    return [_finding(saved, row) for row in saved.results]


def is_significant(row: SavedResult) -> bool:
    """Whether a result survives the correction over its family, and any model beats the mean."""
    return row.p_holm < ALPHA and not _is_worse_than_mean(row)


def _is_worse_than_mean(row: SavedResult) -> bool:
    """Whether it is a model whose held-out R² is negative. A small p can go with that."""
    return _is_model(row) and row.effect_size < 0


def _is_model(row: SavedResult) -> bool:
    return bool(row.features) or "predictions" in row.tables


def _finding(saved: SavedGroup, row: SavedResult) -> Finding:
    finding = Finding(
        result=row.id,
        asked=_asked(row),
        who=_who(saved, row),
        verdict="not-computed",
        feature=_feature(row, views=(), is_shown=False),
        evidence_of=row.evidence_of,
        claim=row.claim,
        remark=row.answer,
        problem=row.problem,
        brief_names={
            stage.named: stage.in_brief
            for stage in saved.stages.values()
            if stage.named in (row.own_kernel, *map(without_network, row.features))
            and stage.named != stage.in_brief
        },
    )
    if math.isnan(row.p):
        return finding

    family = sum(r.family == row.family and not math.isnan(r.p) for r in saved.results)
    checks = [check for check in saved.checks_of(row.id) if not math.isnan(check.p)]
    adjusting = [check for check in checks if check.check in row.adjusting_checks]
    is_found, carried_by = is_significant(row), _carried_by(saved, row, adjusting)
    is_found &= bool(carried_by) or not row.features
    removed_by = tuple(c.check for c in adjusting if is_found and c.p >= ALPHA)
    baselines = _significant_baselines(checks, family)
    verdict = _verdict(row, is_found, bool(removed_by), bool(baselines))
    carried_by = carried_by if verdict == "evidence" else ()
    carried_by, beyond_rivals = _after_rivals(saved, row, carried_by)
    places = _places(saved, row) if is_found else ()
    foci = saved.foci_of(row.id) if is_found and "foci" in row.maps else None
    return replace(
        finding,
        verdict=verdict,
        feature=_feature(row, carried_by, is_shown=verdict == "evidence"),
        includes_spread=row.includes_spread,
        p=float(row.p),
        p_corrected=float(row.p_holm) if family > 1 else None,
        needs_more_draws=_needs_more_draws(row),
        size=_size(saved, row, is_found),
        places=places,
        is_diffuse=bool(is_found and row.views and row.maps and not places),
        edge=_strongest_edge(saved, row, places[0].name) if places else None,
        beyond_rivals=beyond_rivals if verdict == "evidence" else None,
        measure=row.measure,
        halves=row.halves if is_found else None,
        places_are_pooled=bool(row.p_qualifier),
        voxels=_significant_voxels(saved, row) if is_found else None,
        foci=None if foci is None else len(foci),
        has_mixed_foci=len({focus.effect > 0 for focus in foci or ()}) > 1,
        lacks_tracts=any(focus.tract == WHITE_MATTER for focus in foci or ()),
        coverage=_share_with_power(row.coverage) if row.coverage else None,
        carried_by=carried_by,
        additions=_additions(saved, row) if row.features and verdict == "evidence" else (),
        removed_by=removed_by,
        baselines=baselines,
        classes=classes_of(saved, row),
        errors=errors_of(saved, row),
        sites=sites_of(saved, row),
    )


def _additions(saved: SavedGroup, row: SavedResult) -> tuple[Addition, ...]:
    return tuple(
        Addition(
            network=own["added"],
            to=tuple(own["against"].split("+")),
            value=float(own["difference"]),
            low=float(own["difference_low"]),
            high=float(own["difference_high"]),
        )
        for own in saved.result_table(row.id, "differences").rows()
        if own["added"]
    )


def _needs_more_draws(row: SavedResult) -> bool:
    beat_all = not row.exact and row.p * row.permutations < 1
    return bool(beat_all and row.p_holm >= ALPHA)


def _share_with_power(coverage: SavedCoverage) -> float:
    return (coverage.tested - (coverage.without_power or 0)) / coverage.lesioned


def _asked(row: SavedResult) -> Asked:
    return Asked(
        test=row.test,
        specification=row.stage,
        subject=row.subject,
        split=row.split,
        levels=() if row.split == "continuous" else tuple(row.levels),
        moderator=row.moderator,
        beyond=tuple(row.beyond),
        difference_of=tuple(row.difference_of),
        of_change=row.of_change,
        within_people=row.within_people,
        cycles=row.cycles,
        kernel=row.own_kernel,
    )


def _who(saved: SavedGroup, row: SavedResult) -> Who:
    known = {person.participant_id for person in saved.people if person.score == row.score}
    columns = saved.manifest.get("columns", {}).values()
    if hidden := {person for column in columns for person in column["hidden"]}:
        hidden &= {person for person, _ in saved.scans_of(row)}
    if flipped := {person.participant_id for person in saved.people if person.mirrored}:
        flipped &= {person for person, _ in saved.scans_of(row)}
    asked = (row.score, row.moderator, *row.beyond)
    return Who(
        mirrored=len(flipped),
        n=row.n,
        left_out=max(len(known) - row.n, 0),
        held=tuple(name for name in row.covariates if name not in asked),
        free=row.free,
        hidden=tuple(sorted(hidden, key=lambda person: (len(person), person))),
    )


def _verdict(row: SavedResult, is_found: bool, is_removed: bool, has_baseline: bool) -> Verdict:
    if is_found:
        return "removed" if is_removed else "evidence"
    if has_baseline:
        return "baseline"
    return "uncorrected" if row.p < ALPHA <= row.p_holm else "none"


def _significant_baselines(checks: Sequence[SavedCheck], family: int) -> dict[str, float]:
    """Each baseline's p after Bonferroni's correction over all baselines of the family."""
    tested = [(check.baseline, check.p) for check in checks if check.baseline is not None]
    corrected = {name: float(p) * len(tested) * family for name, p in tested}
    return {name: p for name, p in corrected.items() if p < ALPHA}


def _carried_by(
    saved: SavedGroup, row: SavedResult, adjusting: Sequence[SavedCheck]
) -> tuple[str, ...]:
    """The views or feature sets that are significant in the result, and in each of these checks."""
    if row.features:
        return tuple(model.features for model in supported(saved.models_of(row.id)))
    views = saved.result_table(row.id, "views").rows() if row.views else []
    found = (view["view"] for view in views if view["p_corrected"] < ALPHA)
    return tuple(view for view in found if all(view in check.views for check in adjusting))


def _after_rivals(
    saved: SavedGroup, row: SavedResult, views: tuple[str, ...]
) -> tuple[tuple[str, ...], bool | None]:
    """The views that keep the credit, and whether any of topology does; None if it is unchecked.

    Beside a view of plain connectivity, one of topology needs the check of rivals, even in a run
    without checks.
    """
    has_scores = saved.files.result_table(row.id, "scores").exists()
    if not (has_scores and "connectivity" in map(row.views_show.get, row.views)):
        return views, None
    check = next((own for own in saved.checks_of(row.id) if own.check == RIVALS_CHECK), None)
    passing = check.views if check else ()
    kept = tuple(view for view in views if view in passing or not _is_topology(row, view))
    return kept, any(_is_topology(row, view) for view in kept) if check else None


def _is_topology(row: SavedResult, view: str) -> bool:
    return row.views_show.get(view, "bars") in TOPOLOGICAL  # the others are kernels


def _feature(row: SavedResult, views: Sequence[str], is_shown: bool) -> Feature:
    """What the result is about.

    A diagram changes with a network's overall strength, so a result is said to be about topology
    only if strength was held fixed.
    """
    reads = row.reads
    if row.features:
        return "prediction"
    of_lesions = {kind.name for kind in FROM_LESION}
    shown = {  # the views that are not listed are kernels
        "disconnection" if network_of(view) in of_lesions else row.views_show.get(view, "bars")
        for view in views
    }
    if shown and shown <= {*OF_LESIONS}:
        return next(feature for feature in OF_LESIONS if feature in shown)
    if reads == {"tracts"} or "disconnection_maps" in reads:
        return "tract-damage" if "tracts" in reads else "disconnection"
    if "networks" not in stored_sources(reads):
        return "lesion-location" if "masks" in reads else "regional-damage"
    if set((row.network or "").split("|")) <= of_lesions:
        return "disconnection"
    if not reads & FROM_DIAGRAMS:
        return "connectivity"
    of_bars_alone = not row.views and not reads & {"networks", "rings"}
    has_rivals = "connectivity" in map(row.views_show.get, row.views)
    vague: Feature = "network" if has_rivals else "shape"
    if not (is_shown and row.holds_strength):
        return "diagrams" if of_bars_alone else vague
    if of_bars_alone:
        return "bars"
    return next((own for own in (*TOPOLOGICAL, "connectivity") if own in shown), vague)


def _size(saved: SavedGroup, row: SavedResult, is_found: bool) -> Size | None:
    """How large the effect is. That of a peak that is not significant would only mislead."""
    if row.features:
        best = leading(saved.models_of(row.id))
        return Size(
            unit="gain",
            value=best.gain,
            low=best.gain_low,
            high=best.gain_high,
            features=best.features,
            reached=best.r2,
            auc=best.auc,
        )
    if not (math.isnan(row.effect) or _is_worse_than_mean(row)):
        if row.effect_at_peak and not is_found:
            return None
        return Size(
            unit="peak-effect" if row.effect_at_peak else "effect",
            value=float(row.effect),
            low=float(row.effect_low),
            high=float(row.effect_high),
            words=row.effect_unit or "",
        )
    if math.isnan(value := float(row.effect_size)) or not (is_found or _is_model(row)):
        return None
    if _is_model(row):
        return Size(unit="held-out", value=value)
    return Size(unit="peak-variance" if row.maps else "variance", value=value)


def _places(saved: SavedGroup, row: SavedResult) -> tuple[Place, ...]:
    """The strongest significant places that have a name."""
    if foci := saved.foci_of(row.id):
        named = (Place(name=focus.name, sign=int(np.sign(focus.effect))) for focus in foci)
        return tuple(dict.fromkeys(named))[:_MOST_PLACES]
    kinds = dict.fromkeys(kind for kind in row.maps if kind != "plane")
    found = [place for kind in kinds for place in saved.significant_places(row.id, kind)]
    found.sort(key=lambda place: (place.p_fwe, -abs(place.statistic)))
    return tuple(
        Place(
            name=_name(place),
            sign=int(np.sign(place.statistic)) if row.signed else 0,
            p_fwe=float(place.p_fwe),
            stability=None if math.isnan(place.stability) else float(place.stability),
        )
        for place in found[:_MOST_PLACES]
    )


def _strongest_edge(saved: SavedGroup, row: SavedResult, region: str) -> Place | None:
    """The edge that a region most gains or loses, if the result lists such edges."""
    if REWIRING_TABLE not in row.tables:
        return None
    edges = saved.stage_table(row.id, REWIRING_TABLE, as_text=("node", "partner")).rows()
    for edge in edges:
        if edge["node"] == region and edge["partner"] and edge["change"] in ("gained", "lost"):
            where = f" in {network}" if (network := network_of(str(edge.get("view")))) else ""
            return Place(name=edge["partner"] + where, sign=1 if edge["change"] == "gained" else -1)
    return None


def _significant_voxels(saved: SavedGroup, row: SavedResult) -> int | None:
    if "voxels" not in row.maps:
        return None
    counts = saved.result_table(row.id, "voxels").columns.get("significant_voxels")
    return None if counts is None else int(np.nansum(counts))


def _name(place: SavedPlace) -> str:
    for first, second in ((place.node_a, place.node_b), (place.network_a, place.network_b)):
        if first or second:
            return f"{first or 'n/a'}–{second or 'n/a'}"
    if place.node is None and not math.isnan(place.x):  # a voxel outside the atlas's regions
        point = f"MNI ({round(place.x)}, {round(place.y)}, {round(place.z)})".replace("-", "−")
        return place.tract or point
    return place.node or place.tract or "n/a"
