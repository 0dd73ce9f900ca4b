"""What a run prints."""

import os
import subprocess
import sys
from pathlib import Path


def test_an_answer_survives_a_terminal_that_lacks_its_letters(study, tmp_path):
    table = study.people.rename(columns={"naming": "名前"})[["participant_id", "名前"]]
    table.to_csv(tmp_path / "scores.csv", index=False)
    command = [Path(sys.executable).with_name("tlsm-bids"), study.data, study.out, "group"]
    command += ["--phenotype", tmp_path / "scores.csv", "--score", "名前", "--name", "latin"]
    printed = subprocess.check_output(
        [*command, "--no-reports", "--no-checks"], env={**os.environ, "PYTHONIOENCODING": "latin-1"}
    )
    assert printed.startswith(rb"\u540d\u524d (median split, transposition): evidence")


def test_many_null_answers_are_counted_and_the_others_are_spelt_out(study):
    options = ["--score", "naming", "grip", "age", "--split", "median", "tertiles", "none"]
    done = study.group("many", *options, "--permutations", 999)
    results = study.table("many", "results")
    found = int((results.p_holm < 0.05).sum())
    *sentences, count, _ = done.out.splitlines()
    assert 0 < len(sentences) == found < len(results)
    assert count.startswith(f"{len(results) - found} other results show no evidence")
