"""Self-contained HTML pages: everything is inside the file, and all text is escaped."""

import base64
import functools
from pathlib import Path
from typing import Any

import jinja2

from tlsm_bids.derivatives.files import read_text, write_text
from tlsm_bids.model.version import VERSION
from tlsm_bids.reports import numbers


def write_page(path: Path, template: str, **context: Any) -> None:
    """Render a template of ``reports/templates``, most simply one that extends ``base.html``.

    Its ``figure(stem, caption)`` macro embeds a drawn figure, and links to the files beside it.
    """

    def link(stem: Path, suffix: str) -> str:
        return f"{stem.relative_to(path.parent).as_posix()}{suffix}"

    page = _environment().get_template(template).render(version=VERSION, link=link, **context)
    write_text(path, page)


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
    environment.tests["missing"] = numbers.is_missing
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
