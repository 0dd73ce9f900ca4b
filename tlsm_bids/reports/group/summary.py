"""The figure for a paper: lettered panels on a journal's page, with a caption.

The report's first screen shows parts of the same picture, so each panel is drawn only once.
"""

import string
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from tlsm_bids.derivatives.files import write_text
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports.answers import Answer, answers, leading
from tlsm_bids.reports.group.score_comparison import comparison_panel
from tlsm_bids.reports.group.summary_panels import (
    PANEL_WIDTH,
    Canvas,
    Panel,
    brain_panel,
    scatter_panel,
)
from tlsm_bids.reports.plotting.drawing import drawing, fitted, text_width

#: In inches: the 240 mm that a journal's page has room for.
_TALLEST = 240 / 25.4
#: The answers that get panels, the strongest first. The report has the others' figures.
_MOST_ANSWERS = 8
#: In points.
_HEADING_SIZE = 7.5


@dataclass(frozen=True)
class PlacedPanel:
    """A panel on its sheet. Its corner is in inches from the sheet's upper left one."""

    panel: Panel
    #: None for the comparison of the scores.
    answer: Answer | None
    letter: str
    left: float
    top: float

    @property
    def heading(self) -> str:
        """The score's name and the panel's title. If they are too wide, the name is cut first."""
        room, title = PANEL_WIDTH - 0.25, self.panel.title
        if self.answer is not None:
            left_over = max(room - text_width(f": {title}", _HEADING_SIZE), 0.9)
            title = f"{fitted(self.answer.title, left_over, _HEADING_SIZE)}: {title}"
        return fitted(title, room, _HEADING_SIZE)


@dataclass(frozen=True)
class Sheet:
    """One figure. Its files have `stem` as their name, without the ending."""

    stem: Path
    panels: Sequence[PlacedPanel]

    @property
    def size(self) -> tuple[float, float]:
        """In inches: one column or two, and the height."""
        width = max(own.left for own in self.panels) + PANEL_WIDTH
        return width, max(own.top + own.panel.height for own in self.panels)

    @property
    def caption(self) -> str:
        """What each panel shows, with the verdict of each answer before its first panel."""
        sentences, told, first_with = [], [], dict[str, str]()
        for own in self.panels:
            verdict = ""
            if own.answer is not None and own.answer not in told:
                verdict = f"{own.answer.headline} n = {own.answer.finding.who.n:,}. "
                told.append(own.answer)
            first = first_with.setdefault(own.panel.caption, own.letter)
            shown = own.panel.caption if first == own.letter else f"Drawn as in panel {first}."
            sentences.append(f"({own.letter}) {verdict}{shown}")
        return " ".join(sentences)

    def draw(self, stem: Path) -> None:
        """Write the figure as SVG, PDF and PNG, and its caption as text."""
        width, height = self.size
        with drawing(stem, height, width, tidy=False, with_pdf=True) as figure:
            for own in self.panels:
                canvas = Canvas(figure, own.left, height - own.top - own.panel.height)
                own.panel.draw(canvas)
                line = own.panel.height - 0.16
                canvas.text(0.03, line, own.letter, size=10, weight="bold")
                canvas.text(0.2, line, own.heading, size=_HEADING_SIZE)
        write_text(stem.with_name(f"{stem.name}_caption.txt"), self.caption + "\n")


def plan_sheets(saved: SavedGroup) -> list[Sheet]:
    """``summary``, and any further sheets that a page's height calls for."""
    sheets: list[list[PlacedPanel]] = [[]]
    top = 0.0
    for line in _lines(saved):
        tallest = max(panel.height for panel, _ in line)
        if sheets[-1] and top + tallest > _TALLEST:
            sheets, top = [*sheets, []], 0.0
        for column, (panel, answer) in enumerate(line):
            letter = string.ascii_lowercase[len(sheets[-1])]
            sheets[-1].append(PlacedPanel(panel, answer, letter, column * PANEL_WIDTH, top))
        top += tallest
    return [
        Sheet(saved.files.figures / f"summary{number if number > 1 else ''}", panels)
        for number, panels in enumerate(filter(None, sheets), 1)
    ]


def findings_first(shown: Sequence[Answer]) -> list[Answer]:
    """The order of the panels and of the first screen: what is significant, and then the rest."""
    return sorted(shown, key=lambda own: (own.is_null, own.finding.verdict == "baseline"))


def _lines(saved: SavedGroup) -> Iterator[list[tuple[Panel, Answer | None]]]:
    """A line for each answer that has a scatter and a brain, and then the others two by two."""
    every, results = answers(saved), {row.id: row for row in saved.results}
    single: list[tuple[Panel, Answer | None]] = []
    for answer in findings_first(leading(every)[0])[:_MOST_ANSWERS]:
        about = saved, results[answer.finding.result], answer.finding
        panels = list(filter(None, (scatter_panel(*about), brain_panel(*about))))
        if len(panels) == 2:
            yield [(panel, answer) for panel in panels]
        else:
            single += [(panel, answer) for panel in panels]
    if comparison := comparison_panel(saved, every):
        single.insert(0, (comparison, None))
    for start in range(0, len(single), 2):
        yield single[start : start + 2]
