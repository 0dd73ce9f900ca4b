"""Trees rebuilt from the pipelines' own lists of output names, with only headers inside."""

import pytest

from tests.inputs.loose_cohort import plan, put


def rebuild(listing, root):
    for name in listing.read_text().split():
        if name.endswith((".tsv", ".json")):
            text = "{}" if name.endswith(".json") else "A\tB\tC\n"
            put(root / name, "index\tname\n1\tA\n2\tB\n3\tC\n" if "_dseg.tsv" in name else text)
    return root


def test_xcp_d(real_data, tmp_path):
    listing = real_data / "layouts/xcp_d/test_fmriprep_without_freesurfer_outputs.txt"
    found, _ = plan(rebuild(listing, tmp_path), task_id=("mixedgamblestask",))
    assert [atlas.name for atlas in found.atlases] == ["4S156Parcels", "Schaefer100"]
    (scan,) = found.scans
    assert len(scan.region_files) == 4
    for file in scan.region_files:
        run = file.path.name.partition("_space")[0]
        assert file.holds == "timeseries" and file.outliers.name == f"{run}_outliers.tsv"


@pytest.mark.parametrize("parcels", [100, 800])
def test_giga_connectome(real_data, tmp_path, parcels):
    root = rebuild(real_data / "layouts/giga_connectome/files.txt", tmp_path)
    name = f"Schaefer20187Networks{parcels}Parcels"
    found, _ = plan(root, task_id=("probabilisticclassification",), atlas=(name,))
    assert len(found.atlases[0].regions) == parcels
    planned = [file.path for scan in found.scans for file in scan.region_files]
    assert planned == sorted(root.rglob(f"*task-prob*{name}*_timeseries.tsv")) != []
    assert {file.pipeline for file in found.scans[0].region_files} == {"giga_connectome"}
