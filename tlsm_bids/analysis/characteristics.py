"""What a paper's first table says of the people, beyond their scores and their scans."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from tlsm_bids.analysis.questions import Study
from tlsm_bids.analysis.variables import MEASURED_BY, Variables, as_text, is_categorical
from tlsm_bids.core.model.errors import TlsmError
from tlsm_bids.core.model.variables import Variable

COLUMNS = {
    "participant_id": "Participant.",
    "column": "A covariate, the site, or the tables' age or sex.",
    "number": "The person's value at their first scan, if it is an amount.",
    "category": "Or else, their category.",
}
_ALWAYS = ("age", "sex", "gender")


def characteristics(
    study: Study, variables: Variables, covariates: Sequence[Variable]
) -> Iterator[dict[str, Any]]:
    """A row for each chosen person and column. Age and sex are passed over if they are unclear."""
    found, quiet = {}, Variables(variables.tables, variables.members, variables.question)
    for name in (name for name in variables.tables.names if name.casefold() in _ALWAYS):
        with suppress(TlsmError):
            found[name] = quiet[name]
    for variable in filter(None, [*covariates, study.site, study.moderator]):
        if not variable.factors and variable.source != MEASURED_BY:
            found[variable.name] = variable
    for variable in (own for own in found.values() if own.name not in variables.question.score):
        are_categories = is_categorical(variable) or len(set(variable.values.values())) <= 2
        column = f"{variable.name} ({variable.units})" if variable.units else variable.name
        for label, scans in study.people.chosen.items():
            value = variable.value(label, study.members[scans[0]].scan.session)
            row = {"participant_id": f"sub-{label}", "column": column}
            if value is not None and are_categories:
                yield row | {"category": variable.levels.get(as_text(value), as_text(value))}
            elif value is not None:
                yield row | {"number": value}
