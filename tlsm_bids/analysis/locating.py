"""Where the effect of a significant test lies, if the test is not a map itself."""

from dataclasses import replace

import numpy as np

from tlsm_bids.analysis.effects import with_effects
from tlsm_bids.analysis.maps import direction, result_maps
from tlsm_bids.analysis.permutation import run_test
from tlsm_bids.core.model.errors import DamagedError, DataError, UsageError
from tlsm_bids.core.model.results import ALPHA, RowResult
from tlsm_bids.core.model.settings import Analysis
from tlsm_bids.core.stages.cohort import Cohort
from tlsm_bids.core.stages.contracts import Statistic
from tlsm_bids.core.stages.guards import blaming, expect
from tlsm_bids.core.stages.registry import Registry

#: If no place is significant, this many of the strongest are described.
_DESCRIBED = 3


def with_places(
    result: RowResult, statistic: Statistic, cohort: Cohort, registry: Registry, analysis: Analysis
) -> RowResult:
    """The result with the map of the statistic's `locator`, or with a note on why it has none."""
    with blaming(statistic):
        if (locator := statistic.locator()) is None:
            return result
        locator, row = registry.with_views(expect(locator, Statistic)), result.plan
    draws = min(analysis.permutations or locator.permutations, locator.permutations)
    try:
        finished = run_test(locator, cohort, row.design, draws)
    except DamagedError:
        raise
    except (DataError, UsageError) as error:
        return replace(result, plan=replace(row, notes=(*row.notes, f"It has no map. {error}")))
    evaluator, features = finished.evaluator, finished.features
    with blaming(statistic):
        if features is None:
            raise TypeError("Its locator is not a map.")
    places = np.flatnonzero(features.p_fwe < ALPHA)
    more = evaluator.follow_up(
        places if len(places) else np.argsort(-features.statistic)[:_DESCRIBED]
    )
    maps = result_maps(finished, more, row)
    maps, lacking = with_effects(maps, finished, locator, cohort, row, always_halved=True)
    return replace(
        result,
        plan=replace(row, notes=(*row.notes, *lacking)),
        maps=maps,
        map_label=evaluator.map_label or evaluator.label,
        measure=evaluator.measure,
        signed=evaluator.signed,
        direction=direction(row, evaluator.measure, evaluator.signed),
        extras=replace(result.extras, tables={**result.extras.tables, **more.tables}),
    )
