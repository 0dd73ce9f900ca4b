"""Draw the manual's pictures into docs/images, from the simulated cohorts of the tutorials.

    tlsm demo demo && tlsm demo demo --masks
    python scripts/draw_pictures.py demo

The screenshots need Playwright, and Chromium on the path.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import tlsm_bids
from tlsm_bids.plotting import plot_diagram, plot_edges, plot_rings
from tlsm_bids.tools.simulation.demo_dataset import PLANTED_RING

IMAGES = Path(__file__).parents[1] / "docs" / "images"
#: In pixels: the pictures' width, and the height of the summary figure's first row of panels.
WIDTH, FIRST_ROW = 1100, 288


def shrink(source: Path, name: str, tallest: int | None = None) -> None:
    """Save a picture at no more than the page's width, and cut it off below `tallest` pixels."""
    with Image.open(source) as opened:
        image = opened.convert("RGB")
    image.thumbnail((WIDTH, 10 * WIDTH), Image.Resampling.LANCZOS)
    image = image.crop((0, 0, image.width, tallest or image.height))
    image.save(IMAGES / f"{name}.png", optimize=True)


def one_person(out: Path) -> dict[str, Figure]:
    """The network, the planted loop and the diagram of the person in whom that loop is longest."""
    study = tlsm_bids.load(out)
    ring = set(np.flatnonzero(study.regions["name"].isin(PLANTED_RING)))
    diagrams = {name: own for name, own in study.diagrams().items() if set(own.rings[0]) == ring}
    person = max(diagrams, key=lambda name: diagrams[name].persistence[0])
    diagram, network = diagrams[person], study.networks()[person]

    figures = {name: Figure((7.2, 2.8), layout="constrained") for name in ("network", "loop")}
    plot_edges(network, "AAL", most=300, names=0, label="r", axes=figures["network"].subplots())
    plot_rings(diagram.select([0]), "AAL", axes=figures["loop"].subplots())
    figures["diagram"] = Figure((3.6, 3.4), layout="constrained")
    axes = plot_diagram(diagram, axes=figures["diagram"].subplots())
    arrow = {"arrowstyle": "->", "shrinkB": 4}
    place = {"xytext": (0, 22), "textcoords": "offset points", "ha": "center"}
    axes.annotate("the loop above", diagram.bars[0], arrowprops=arrow, size=8, **place)
    return figures


def main(demo: Path) -> None:
    out, masks = demo / "out", demo / "out-masks"
    shrink(out / "group/demo/figures/summary.png", "summary")
    shrink(out / "group/demo/figures/summary.png", "result", FIRST_ROW)
    shrink(masks / "group/demo/figures/summary.png", "foci")
    shrink(masks / "group/demo/figures/lesionoverlap.png", "overlap")
    pages = {"report": out / "group/demo/report.html", "cohort": out / "index.html"}
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        scratch = Path(folder) / "picture.png"
        for name, figure in one_person(out).items():
            figure.savefig(scratch, dpi=150)
            shrink(scratch, name)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for (name, path), height in zip(pages.items(), (735, 552), strict=True):
            page = browser.new_page(viewport={"width": WIDTH, "height": height})
            page.goto(path.resolve().as_uri())
            page.screenshot(path=scratch)
            shrink(scratch, name)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
