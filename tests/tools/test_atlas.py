"""`tlsm atlas`, against a server on this machine that each test starts."""

import functools
import gzip
import hashlib
import threading
from dataclasses import replace
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from tests.inputs.loose_cohort import blocks, plan, put, save_image, tlsm_import
from tests.support import run, succeed
from tlsm_bids.cli import tools
from tlsm_bids.core.model.errors import MissingInputError, UsageError
from tlsm_bids.inputs.atlases import catalogue
from tlsm_bids.inputs.atlases.loading import atlas_by_name, image_atlas, load_atlases
from tlsm_bids.inputs.lesions.tracts import find_tracts, read_tract_maps


@pytest.fixture(autouse=True)
def mirror(tmp_path, monkeypatch):
    """The served folder, and the paths that were asked for. No test here can reach another."""
    asked, folder = [], tmp_path / "served"
    folder.mkdir()

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    server = HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("TLSM_ATLAS_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("TLSM_ATLAS_DIR", str(tmp_path / "kept"))
    yield folder, asked
    server.shutdown()
    server.server_close()


@pytest.fixture
def toy(mirror, monkeypatch):
    """A catalogue whose Schaefer100 is two blocks."""
    real = catalogue.known_atlas("Schaefer100")
    save_image(mirror[0] / real.image.name, blocks([1, 2]))
    put(mirror[0] / real.labels.name, "7Networks_LH_Vis_1\n7Networks_RH_Default_1\n")
    image, labels = (
        replace(file, sha256=hashlib.sha256((mirror[0] / file.name).read_bytes()).hexdigest())
        for file in real.files
    )
    monkeypatch.setattr(catalogue, "CATALOGUE", (replace(real, image=image, labels=labels),))


def test_an_atlas_is_downloaded_only_when_asked_for_and_only_once(mirror, toy):
    assert "not downloaded" in succeed(tools, "atlas", "list").out
    with pytest.raises(UsageError, match="tlsm atlas get Schaefer100"):
        load_atlases(["Schaefer100"], None)
    assert mirror[1] == []
    for _ in range(2):
        succeed(tools, "atlas", "get", "schaefer100")
    assert mirror[1] == ["/Schaefer100.nii.gz", "/Schaefer100.txt"]
    assert load_atlases(["Schaefer100"], None)[0].lobes == ("Vis", "Default")
    lines = succeed(tools, "atlas", "list").out.splitlines()
    assert [line.split()[0] for line in lines if "not downloaded" in line] == ["HCP1065"]


def test_an_altered_copy_is_refused_until_it_is_fetched_again(tmp_path, toy):
    succeed(tools, "atlas", "get", "Schaefer100")
    put(tmp_path / "kept" / "Schaefer100.txt", "a\nb\n")
    with pytest.raises(MissingInputError, match="altered"):
        load_atlases(["Schaefer100"], None)
    succeed(tools, "atlas", "get", "Schaefer100")
    assert load_atlases(["Schaefer100"], None)[0].regions[0] == "7Networks_LH_Vis_1"


def test_a_download_that_fails_or_differs_leaves_nothing(tmp_path, mirror):
    assert run(tools, "atlas", "get", "JHU").code == 66
    put(mirror[0] / "JHU.nii", "a proxy's page")
    done = run(tools, "atlas", "get", "JHU")
    assert done.code == 65 and "checksum" in done.err and not list(tmp_path.glob("kept/*"))
    assert "Did you mean" in run(tools, "atlas", "get", "Schafer100").err


def test_jhu_networks_get_names_and_places_with_no_download(tmp_path, mirror):
    np.save(tmp_path / "1.npy", np.random.default_rng(0).normal(size=(40, 189)))
    table, pattern = put(tmp_path / "people.csv", "id\n1\n"), tmp_path / "{participant}.npy"
    options = {"timeseries": pattern, "atlas": "JHU", "in_order": "regions"}
    tlsm_import(tmp_path / "data", participants=table, **options)
    (atlas,) = plan(tmp_path / "data")[0].atlases
    assert (atlas.regions[0], sum(atlas.gray), mirror[1]) == ("SFG_L", 110, [])
    assert atlas.centroids[0][0] < 0 < atlas.centroids[1][0]


@pytest.mark.slow
def test_the_real_files_have_the_checksums_and_the_facts(real_data, mirror):
    folder = real_data / "niistat"
    own, theirs = atlas_by_name("JHU"), image_atlas("JHU", folder / "jhu.nii.gz", None)
    assert (own.regions, own.values, own.gray) == (theirs.regions, theirs.values, theirs.gray)
    np.testing.assert_allclose(own.centroids, theirs.centroids, atol=0.051)
    (mirror[0] / "JHU.nii").write_bytes(gzip.decompress((folder / "jhu.nii.gz").read_bytes()))
    for atlas in catalogue.CATALOGUE:
        for file in atlas.files if atlas.labels else ():
            source = real_data / "schaefer" / file.url.rpartition("/")[2]
            (mirror[0] / file.name).write_bytes(source.read_bytes())
        succeed(tools, "atlas", "get", atlas.name)
        assert len(load_atlases([atlas.name], None)[0].regions) == atlas.regions


@pytest.mark.slow
def test_the_real_tracts_are_downloaded_and_then_found_by_name(real_data, mirror):
    (known,) = catalogue.TRACT_CATALOGUE
    with pytest.raises(UsageError, match="tlsm atlas get HCP1065"):
        find_tracts("HCP1065")
    for file in known.files:
        source = real_data / "tracts" / file.url.rpartition("/")[2]
        (mirror[0] / file.name).write_bytes(source.read_bytes())
    assert "--tracts HCP1065" in succeed(tools, "atlas", "get", "hcp-1065").out
    tracts = read_tract_maps(find_tracts("hcp1065"))
    assert (len(tracts.names), tracts.space) == (known.regions, "MNI152NLin2009aAsym")
    for name, voxels in zip(tracts.names, tracts.voxels, strict=True):
        x = tracts.affine[0, 3] + np.unravel_index(voxels, tracts.shape)[0].mean()
        assert {"_L": x < 0, "_R": x > 0}.get(name[-2:], abs(x) < 5), name
    with pytest.raises(UsageError, match="--tracts HCP1065"):
        load_atlases(["HCP1065"], None)
