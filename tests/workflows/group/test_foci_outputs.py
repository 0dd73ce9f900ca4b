"""What a search for foci writes and says."""

import nibabel
import numpy as np
import pytest

from tlsm_bids import Effect, Focus, Tracts
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.spatial.template import template_grid
from tlsm_bids.derivatives.group.foci import foci_table
from tlsm_bids.derivatives.group.rows import SavedFocus
from tlsm_bids.inputs.atlases.loading import load_aal
from tlsm_bids.inputs.atlases.places import PlaceNames


def test_a_focus_is_named_by_its_region_and_its_tract_or_white_matter():
    grid = template_grid()
    image = Volume(np.broadcast_to(0, grid.shape), grid.affine, "MNI152NLin2009cAsym")

    def cube(*point):
        indices = np.argwhere(np.ones((5, 5, 5))) - 2 + np.array(point) - grid.affine[:3, 3]
        voxels = np.ravel_multi_index(indices.T.astype(int), grid.shape)
        return Focus(
            voxels=voxels, centre=voxels[62], effect=Effect(2, 1, 3, ""), log_bayes_factor=4
        )

    def names(tracts):
        rows = foci_table(foci, image, PlaceNames([load_aal()], tracts)).rows()
        assert [rows[0][name] for name in (*"xyz", "volume")] == pytest.approx([-38, 6, 2, 0.125])
        return [SavedFocus.decode(row).name for row in rows]

    foci = [cube(-38, 6, 2), cube(-26, -12, 32)]
    assert names(None) == ["Insula_L", "white matter at MNI (−26, −12, 32)"]
    voxels = (foci[0].voxels, np.append(np.arange(900), foci[1].voxels), foci[1].voxels[:90])
    weights = tuple(np.ones(len(own)) for own in voxels)
    tracts = Tracts(("extreme", "wide", "radiata"), grid.shape, grid.affine, voxels, weights)
    assert names(tracts) == ["Insula_L/extreme", "radiata"]


@pytest.mark.slow
def test_the_table_the_images_the_answer_and_the_page_agree(lesioned):
    options = ["--score", "deficit", "--tests", "foci", "foci:tail=less,regions=true"]
    done = lesioned.group("foci", *options, "--permutations", 99, "--adjust", "none", reports=True)
    folder = lesioned.out / "group/foci"
    found, other = lesioned.table("foci", "results").itertuples()
    foci = lesioned.table("foci", f"result-{found.id}_foci")
    chance, numbers = (
        nibabel.load(folder / f"result-{found.id}_desc-{name}_statmap.nii.gz")
        for name in ("chance", "foci")
    )
    inside, first = numbers.get_fdata() == 1, foci.iloc[0]
    assert (first.region, first.volume) == ("r01", pytest.approx(inside.sum() / 1000))
    assert first.effect_low < first.effect == pytest.approx(found.effect)
    centre = nibabel.affines.apply_affine(np.linalg.inv(chance.affine), first[list("xyz")].tolist())
    assert inside[tuple(np.rint(centre).astype(int))] and chance.get_fdata()[inside].min() >= 0.25
    assert "focus: r01" in " ".join(done.out.split())
    assert not lesioned.table("foci", f"result-{other.id}_foci").effect.gt(0).any()
    page = (folder / "report.html").read_text("utf-8")
    assert f"figures/result-{found.id}_foci" in page and "Wang et al., 2020" in page
