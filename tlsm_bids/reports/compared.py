"""What the answer and the methods say of ``--specific`` and ``--difference``."""

from collections.abc import Iterator

from tlsm_bids.core.model.findings import Asked, Finding
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports.wording import joined

_MOST_NAMES = 2


def beyond_in_words(asked: Asked) -> str:
    """What follows a claim under ``--specific``, such as " beyond speed and grip"."""
    if len(asked.beyond) > _MOST_NAMES:
        return f" beyond the {len(asked.beyond)} other scores"
    return f" beyond {joined(asked.beyond)}" if asked.beyond else ""


def other_reading(finding: Finding) -> Iterator[str]:
    """What else can give a significant result, by the test's own word or by the question."""
    if finding.verdict not in ("evidence", "removed"):
        return
    if finding.remark:
        yield finding.remark
    if finding.asked.beyond:
        yield "A cause that the scores share can also give this."
    if finding.asked.difference_of:
        yield "Unequally reliable scores can also give this."


def compared_methods(saved: SavedGroup) -> Iterator[str]:
    """How the scores were set against each other."""
    if any(row.beyond for row in saved.results):
        yield (
            "Each score was tested with the other scores as covariates. Since scores are measured "
            "with error, this shows an effect beyond the others, and not one specific to a score."
        )
    within = ", by its SD within sites," if saved.site else ""
    for first, second in {tuple(row.difference_of) for row in saved.results} - {()}:
        yield (
            f"To compare {first} with {second}, each was standardised{within} among the "
            "participants who had both, and their difference was the score. This takes them to be "
            "equally reliable."
        )
