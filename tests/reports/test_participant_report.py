"""The participant report, opened from disk in a real browser."""

import base64
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from benchmarks import simulated_anatomy as anatomy
from tests.inputs.small_dataset import SPACE, SmallDataset, box, save, simulate
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.spatial.grids import transform_points
from tlsm_bids.inputs.formats.nifti import read_volume
from tlsm_bids.reports.participant import carpet
from tlsm_bids.reports.plotting.slices import SLICES, SliceRow

NAMES = ["<script>alert(1)</script>", "$x$", "=1+1", *(f"region {n}" for n in range(4, 17))]


def run(program, *arguments):
    command = [Path(sys.executable).with_name(program), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@contextmanager
def opened(chromium, path, folded=False, **device):
    """The page, which must load with no error and ask for nothing but the output's own pages."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page, faults = browser.new_page(**device), []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on(
            "request", lambda r: re.match(r"data:|file:.*\.html", r.url) or faults.append(r.url)
        )
        page.goto(path.as_uri())
        decode = "images => Promise.all(images.map(i => (i.loading = 'eager', i.decode())))"
        page.locator("img").evaluate_all(decode)
        if not folded:
            page.locator(".part").evaluate_all("all => all.forEach(part => (part.open = true))")
        yield page
        assert not faults


def column(page, table, name):
    cells = page.locator(f"[data-table={table}] td[data-column={name}]").all_text_contents()
    return [cell.strip() for cell in cells]


def figures(page, out):
    """The figures' names, once each is known to be saved."""
    links = [out / a.get_attribute("href") for a in page.locator("figcaption a").all()]
    assert all(link.stat().st_size for link in links)
    return [link.stem.partition("task-rest_")[2] for link in links if link.suffix == ".svg"]


def saved(out, ending):
    (path,) = out.rglob(f"sub-*{ending}")
    return pd.read_csv(path, sep="\t")


@pytest.mark.parametrize("flip", [False, True])
def test_the_persons_left_is_drawn_on_the_left(flip):
    grid = anatomy.box_grid(4.0, flip=flip)
    lesion = Volume(anatomy.ball(grid, (-40, 30, 20), 15), grid.affine)
    row = SliceRow.through(lesion)
    slices = np.stack(np.hsplit(row.cut(lesion), SLICES))
    depth, width = slices.shape[1:]
    assert slices.any(axis=(1, 2)).all()
    assert not slices[:, :, width // 2 :].any() and not slices[:, : depth // 2].any()


@pytest.mark.slow
def test_a_bold_report_shows_the_saved_numbers_and_keeps_names_as_text(tmp_path, program):
    data, out, lesion = (
        SmallDataset(tmp_path / "data"),
        tmp_path / "out",
        box((0, 5), (0, 7), (0, 10)),
    )
    for number, moved in ((1, 100), (2, 4)):
        bold, table = simulate(number)
        bold[lesion] += 30 * np.random.default_rng(0).normal(size=120).astype(np.float32)
        table.loc[10 : 9 + moved, "framewise_displacement"] = 0.8
        data.add_run(f"sub-01_ses-1_task-rest_run-{number}", bold, table)
    data.add_run("sub-01_ses-2_task-rest", table=simulate(volumes=90)[1])
    data.add_lesion(lesion)
    pd.DataFrame({"index": range(1, 17), "name": NAMES}).to_csv(
        tmp_path / "boxes.tsv", sep="\t", index=False
    )
    options = ["--atlas", f"Boxes={data.atlases[0].image}", "--ica-components", 12, "--nprocs", 1]
    assert run("tlsm-bids", data.root, out, "participant", *options).returncode == 1

    with opened(program("chromium"), out / "sub-01.html") as page:
        first = page.locator("section").first.inner_text()
        assert "run-1 is left out" in first and "90 rows" in first
        assert figures(page, out) == [
            "desc-anatomy",
            "run-1_desc-carpet",
            "run-2_desc-carpet",
            "run-2_desc-lesionICA",
            "atlas-Boxes_desc-rips_network",
            "atlas-Boxes_desc-rips_cycles",
        ]
        assert column(page, "lost", "Node") == NAMES[:2]
        assert column(page, "lost", "reason") == ["lesion", "lesion"]
        assert column(page, "quality", "censored") == ["100", "4"]
        components, bars = saved(out, "components.tsv"), saved(out, "diagram.tsv")
        for table, name, expected in (
            ("quality", "mean_fd", saved(out, "qc.tsv")["mean_fd"]),
            ("components", "jaccard", components["jaccard"]),
            ("cycles", "persistence", (bars["death"] - bars["birth"]).nlargest(5)),
        ):
            np.testing.assert_allclose(
                np.array(column(page, table, name), float), expected, rtol=1e-3
            )
        source = page.locator("img").nth(3).get_attribute("src").partition(",")[2]
        jaccard = components["jaccard"][components["removed"]].iloc[0]
        assert f"Jaccard index {jaccard:.2f}" in base64.b64decode(source).decode()
        shares = np.array(
            [text.rstrip("%") for text in column(page, "components", "variance")], float
        )
        np.testing.assert_allclose(shares, 100 * components["variance"], atol=0.051)
        removed = components["variance"][components["removed"]].sum()
        assert f"with {100 * removed:.1f}% of the variance" in page.inner_text("main")


def test_an_unusable_region_is_blue_in_both_carpets():
    series, kept = np.random.default_rng(0).normal(size=(8, 3)), np.ones(8, bool)
    red, _, blue = carpet._picture(series, kept, np.array([False, True, False])).T.astype(float)
    assert ((blue > red).all(axis=0) == [False, True, False]).all()


@pytest.mark.slow
def test_an_imported_report_shows_only_what_applies(tmp_path, program):
    series = np.random.default_rng(0).normal(size=(60, 16))
    series[:, 0] = 0
    pd.DataFrame(series, columns=NAMES).to_csv(tmp_path / "01.csv", index=False)
    (tmp_path / "people.csv").write_text("participant_id,score\n01,3\n")
    data, out = tmp_path / "data", tmp_path / "out"
    files = [
        "--participants",
        tmp_path / "people.csv",
        "--timeseries",
        tmp_path / "{participant}.csv",
    ]
    assert run("tlsm", "import", data, *files, "--atlas", "Own").returncode == 0
    assert run("tlsm-bids", data, out, "participant", "--nprocs", 1).returncode == 0
    with opened(program("chromium"), out / "sub-01.html") as page:
        assert figures(page, out) == ["atlas-Own_desc-rips_network", "atlas-Own_desc-rips_cycles"]
        assert column(page, "lost", "Node") == NAMES[:1]
        assert "no coordinates" in page.inner_text("main")


@pytest.mark.slow
def test_a_mask_on_another_sessions_t2w_goes_from_a_raw_dataset_to_the_report(tmp_path, program):
    raw, out, rng, centre = (
        tmp_path / "raw",
        tmp_path / "out",
        np.random.default_rng(0),
        (-28, -25, 22),
    )
    data = SmallDataset(raw / "derivatives" / "fmriprep")
    data.add_run("sub-01_ses-30_task-rest")
    grid, motion = anatomy.box_grid(3.0), anatomy.rigid((8, -5, 4), (14, -10, 9))
    t1w, t2w, mask = anatomy.two_contrasts(grid, grid, motion, centre, 14, rng)
    stem = "sub-01/ses-9/anat/sub-01_ses-9_T2w"
    save(raw / f"{stem}.nii.gz", t2w, grid.affine)
    save(raw / f"derivatives/lesion_masks/{stem}_desc-lesion_mask.nii.gz", mask, grid.affine)
    save(data.root / "sub-01/anat/sub-01_desc-preproc_T1w.nii.gz", t1w, grid.affine)
    anatomy.write_identity(
        data.root / f"sub-01/anat/sub-01_from-T1w_to-{SPACE[6:]}_mode-image_xfm.h5"
    )
    (raw / "dataset_description.json").write_text('{"Name": "Simulated", "BIDSVersion": "1.10.0"}')
    done = run("tlsm-bids", raw, out, "participant", "--skip-bids-validation", "--nprocs", 1)
    assert done.returncode == 0, done.stderr

    used = read_volume(out / "sub-01/ses-30/anat/sub-01_ses-30_desc-lesion_mask.nii.gz")
    found = transform_points(used.affine, np.argwhere(used.data)).mean(axis=0)
    assert np.linalg.norm(found - centre) < 1.5
    with opened(program("chromium"), out / "sub-01.html") as page:
        assert "desc-registration" in figures(page, out)
        assert "the person's only mask, from ses-9" in page.inner_text("main")
