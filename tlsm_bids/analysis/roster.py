"""Who is in which group, and why anyone is not."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tlsm_bids.analysis.questions import Contrast, Study
from tlsm_bids.core.model.results import RowPlan, RowResult
from tlsm_bids.core.model.variables import Variable

_NONE = "no result could be computed"


def roster(
    study: Study,
    contrasts: Sequence[Contrast],
    absent: Mapping[str, str],
    confounds: Sequence[Variable],
) -> Iterator[dict[str, Any]]:
    """A row for each participant, score and split, before any test has left anyone out."""
    people = study.people
    reasons = {**absent, **people.left_out}
    for contrast in contrasts:
        for label in sorted({*people.chosen, *reasons}):
            members = [study.members[index] for index in people.chosen.get(label, ())]
            unscored = None if label in contrast.values else f"no {contrast.name}"
            reason = unscored if members else reasons[label]
            first = members[0] if members else None
            known = {v.name: first and v.value(label, first.scan.session) for v in confounds}
            yield {
                "participant_id": f"sub-{label}",
                "score": contrast.name,
                "split": contrast.split,
                "session": "|".join(filter(None, (member.scan.session for member in members))),
                "value": contrast.values.get(label),
                "group": contrast.groups.get(label),
                "included": reason is None,
                "reason": reason,
                "lesion_volume": known["lesion_volume"],
                "lesion_side": known["lesion_side"],
                "mirrored": first and first.mirrored,
                "usable_nodes": first and first.usable_nodes,
                "mean_fd": known["mean_fd"],
                **(first.strength if first else {}),
            }


def final_roster(
    people: Sequence[Mapping[str, Any]], results: Sequence[RowResult]
) -> Iterator[dict[str, Any]]:
    """The roster, with the results that each person was left out of."""
    rows: dict[tuple[str, str], list[RowPlan]] = defaultdict(list)
    for plan in (result.plan for result in results if result.outcome is not None):
        rows[plan.design.name, plan.split].append(plan)
    for person in people:
        label = person["participant_id"].removeprefix("sub-")
        plans = rows[person["score"], person["split"]]
        missed = {plan.id: plan.left_out[label] for plan in plans if label in plan.left_out}
        yield {
            **person,
            "included": person["included"] and len(missed) < len(plans),
            "reason": person["reason"]
            or "; ".join(dict.fromkeys(missed.values() if plans else [_NONE])),
            "left_out_of": "|".join(missed),
        }
