"""Self-contained HTML pages: everything is inside the file, and all text is escaped."""

import base64
import functools
import os
import re
from pathlib import Path
from typing import Any

import jinja2

from tlsm_bids.core.model.scans import Scan
from tlsm_bids.core.model.version import VERSION
from tlsm_bids.derivatives.files import read_text, write_text
from tlsm_bids.derivatives.names import ScanFiles, cohort_page
from tlsm_bids.derivatives.ownership import is_our_page, set_aside
from tlsm_bids.reports import numbers


def write_page(path: Path, template: str, root: Path | None = None, **context: Any) -> None:
    """Write what `render_page` gives."""
    save_page(path, render_page(path, template, root, **context))


def save_page(path: Path, text: str) -> None:
    """Write a page. Someone's own file of that name is set aside."""
    if path.is_file() and not is_our_page(path):
        set_aside(path)
    write_text(path, text)


def render_page(path: Path, template: str, root: Path | None = None, **context: Any) -> str:
    """Render a template of ``reports/templates``, most simply one that extends ``base.html``.

    Its ``figure(stem, caption)`` macro embeds a drawn figure, and links to the files beside it.
    With `root`, the output folder, it links to the cohort page and to each person's.
    """

    def link(target: Path, suffix: str = "") -> str:
        return Path(os.path.relpath(target, path.parent)).as_posix() + suffix

    @functools.cache
    def page_of(participant: str) -> str | None:
        if root is None or not re.fullmatch(r"sub-[\w+]+", participant):
            return None
        page = ScanFiles(root, Scan(participant.removeprefix("sub-"))).report
        return link(page) if page.exists() else None

    home = link(cohort_page(root)) if root else None
    page = _environment().get_template(template)
    return page.render(version=VERSION, link=link, page_of=page_of, home=home, **context)


def render_macro(template: str, name: str, *arguments: Any) -> str:
    """What one of a template's macros gives."""
    return str(getattr(_environment().get_template(template).module, name)(*arguments))


def _embedded(stem: Path) -> str:
    svg = read_text(stem.with_name(f"{stem.name}.svg"))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tlsm_bids.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=numbers.number, p=numbers.p_value, share=numbers.share, embedded=_embedded
    )
    environment.filters.update(effect=numbers.effect_in_words, decimals=numbers.decimals)
    environment.tests["missing"] = numbers.is_missing
    environment.tests["with_png"] = lambda stem: stem.with_name(f"{stem.name}.png").exists()
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
