"""Holds the site fixed in each kind of design, for ``--site``."""

from collections.abc import Sequence, Set
from dataclasses import replace

import numpy as np

from tlsm_bids.analysis.variables import as_text
from tlsm_bids.core.inference.designs import as_columns, check_categories, encode
from tlsm_bids.core.model.design import Design, varies
from tlsm_bids.core.model.errors import DataError, listing
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.results import Member
from tlsm_bids.core.model.variables import Variable


def with_sites(design: Design, site: Variable, scans: Sequence[Sequence[Member]]) -> Design:
    """The design with each row's site, where `scans` has the scans of each row.

    Between people, the sites are blocks, and any other blocks are divided by them. Within people,
    each person is a block already.
    """
    names = _sites_of(site, scans)
    design = replace(design, sites=np.array(names))
    if design.paired or design.repeated or not names:
        return design
    codes = encode(names)
    check_categories(codes, f"The site {site.name!r}")
    if varies(design.values) and not any(varies(design.values[codes == own]) for own in set(codes)):
        raise DataError(
            f"{design.name!r} is the same for everyone at a site, so its effect cannot be told "
            f"from that of {site.name!r}. It would take a site where people differ in it."
        )
    if design.blocks is not None:
        codes = encode(list(zip(names, design.blocks.tolist(), strict=True)))
    return replace(design, blocks=codes)


def sessions_by_site(site: Variable, members: Sequence[Member]) -> Variable:
    """A category for each session at each site, since sites may differ in how people change."""
    scans = [(member.scan.participant, member.scan.session) for member in members]
    known = {scan: value for scan in scans if (value := site.value(*scan)) is not None}
    cells = {scan: repr((value, scan[1])) for scan, value in known.items()}
    return Variable(site.name, False, cells, site.source)


def as_accepted(design: Design, accepts: Set[str]) -> Design:
    """For a test that takes no blocks: the sites as strata, and as a category if it takes one."""
    if design.sites is None or "blocks" in accepts:
        return design
    covariates = design.covariates
    if "covariates" in accepts:
        earlier = [] if covariates is None else [covariates]
        covariates = np.hstack([*earlier, as_columns(design.sites.tolist(), flag_name("site"))])
    return replace(design, covariates=covariates, blocks=None, strata=design.exchangeable)


def _sites_of(site: Variable, scans: Sequence[Sequence[Member]]) -> list[str]:
    """Each row's site by name. Refuse people who were scanned at more than one."""
    seen: dict[str, set[str]] = {}
    for scan in (member.scan for row in scans for member in row):
        if (value := site.value(scan.participant, scan.session)) is not None:
            seen.setdefault(scan.participant, set()).add(as_text(value))
    if moved := [f"sub-{label}" for label, own in seen.items() if len(own) > 1]:
        raise DataError(
            f"{site.name!r} differs between the sessions of {listing(moved, 3)}, so a change in "
            "the person cannot be told from the change of site. Leave such people out."
        )
    codes = [min(seen[row[0].scan.participant]) for row in scans]
    names = [site.levels.get(code, code) for code in codes]
    return names if len(set(names)) == len(set(codes)) else codes
