from tests.support import run
from tlsm_bids.cli import tools


def test_a_folder_that_the_demo_did_not_write_is_left_alone(tmp_path):
    (tmp_path / "out").mkdir()
    done = run(tools, "demo", tmp_path)
    assert done.code == 73 and [path.name for path in tmp_path.rglob("*")] == ["out"]


def test_the_demo_of_masks_leaves_such_a_folder_alone_too(tmp_path):
    (tmp_path / "out-masks").mkdir()
    done = run(tools, "demo", tmp_path, "--masks")
    assert done.code == 73 and [path.name for path in tmp_path.rglob("*")] == ["out-masks"]
