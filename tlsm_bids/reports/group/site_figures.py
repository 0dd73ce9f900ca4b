"""Figures of an analysis with sites: the score at each, and how a prediction fares there."""

from pathlib import Path

import numpy as np

from tlsm_bids.analysis.prediction.tables import leading
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.derivatives.group.rows import SavedModel, SavedSite
from tlsm_bids.reports.group.titles import level_names, score_label
from tlsm_bids.reports.numbers import decimals
from tlsm_bids.reports.plotting.drawing import GREY, colour, drawing, short


def draw_scores_by_site(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """Each site's scores, or the sizes of its groups."""
    members = saved.result_table(row.id, "members").columns
    sites, at = np.unique([site or "n/a" for site in members["site"]], return_inverse=True)
    people = np.array(members["participant_id"])
    counts = [len(set(people[at == place])) for place in range(len(sites))]
    # In a design of change, both of a person's scans stand for one row.
    rows = slice(len(at) // 2 if row.of_change else None)
    at, values = at[rows], members["observed"][rows]
    with drawing(stem, 0.9 + 0.26 * len(sites)) as figure:
        axes = figure.subplots()
        if row.split == "continuous":
            jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(at))
            axes.plot(values, at + jitter, "o", color=colour(0), ms=3, mew=0, alpha=0.6)
            means, places = np.bincount(at, values) / np.bincount(at), np.arange(len(sites))
            axes.vlines(means, places - 0.35, places + 0.35, color="k", lw=1.4)
            axes.set_xlabel(short(score_label(saved, row), 60))
        else:
            ends = np.zeros(len(sites))
            for group, name in enumerate(level_names(saved, row)):
                sizes = np.bincount(at[values == group], minlength=len(sites))
                axes.barh(
                    range(len(sites)), sizes, 0.7, ends, color=colour(group), label=short(name)
                )
                ends = ends + sizes
            axes.set_xlabel("Scans" if row.within_people else "People")
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), title=short(row.subject))
        labels = [f"{short(site, 20)} ({n})" for site, n in zip(sites, counts, strict=True)]
        axes.set_yticks(range(len(sites)), labels)
        axes.set_ylim(len(sites) - 0.5, -0.5)


def draw_gains_by_site(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """The leading feature set's gain at each held-out site, and within all of them."""
    best = leading(saved.models_of(row.id))
    sites = saved.sites_of(row.id, best.features)
    models: list[SavedSite | SavedModel] = [*sites, best]
    labels = [f"{short(own.site or 'n/a', 20)} ({own.n:.0f})" for own in sites]
    with drawing(stem, 1.1 + 0.22 * len(sites)) as figure:
        axes = figure.subplots()
        axes.axvline(0, color=GREY, lw=0.7)
        beside = axes.get_yaxis_transform()
        columns = {"R²": [decimals(own.r2) for own in models]}
        if row.split == "continuous":
            columns["Offset"] = [f"{own.offset:+.3g}".replace("-", "−") for own in sites]
        for place, own in enumerate(models):
            shade = "k" if own is best else colour(0)
            axes.plot([own.gain_low, own.gain_high], [place] * 2, color=shade, lw=1.4)
            axes.plot(own.gain, place, "D" if own is best else "o", color=shade, ms=5)
        for x, (heading, cells) in zip((1.12, 1.28), columns.items(), strict=False):
            for place, text in enumerate([heading, *cells], -1):
                axes.text(x, place, text, transform=beside, ha="right", va="center")
        axes.set_yticks(range(len(sites) + 1), [*labels, f"All sites ({row.n})"])
        axes.set(
            ylim=(len(sites) + 0.5, -0.5),
            xlabel=f"Gain in R² within the held-out site, with {short(best.features)}",
        )
