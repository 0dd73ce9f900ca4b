"""The release itself, taken from the repository's history and run in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

from tests.release.studies import words

COMMIT = "08cb0ba"

_OWN_CODE = """
import sys, tlsm_bids, tlsm_plugins
for package in (tlsm_bids, tlsm_plugins):
    assert package.__file__.startswith({folder!r}), f"{{package.__file__}} is not the release's"
"""
_COMMANDS = """
import json
from tlsm_bids.cli import app, tools
for program, *arguments in json.loads(sys.argv[1]):
    assert (tools if program == "tlsm" else app).main(arguments) == 0, arguments
"""
_DEMO_COHORT = """
from pathlib import Path
from tlsm_bids.simulation import demo_dataset
demo_dataset.DEMO_PARTICIPANTS = 12
demo_dataset.write_demo_dataset(Path(sys.argv[1]), 0, lambda: None)
"""


@dataclass
class Release:
    folder: Path

    @classmethod
    def extract(cls, folder):
        """Raises OSError without git, and CalledProcessError without the commit."""
        archive = subprocess.run(
            ["git", "archive", COMMIT, "tlsm_bids", "plugins/tlsm_plugins"],
            cwd=Path(__file__).parents[2],
            capture_output=True,
            check=True,
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        return cls(folder)

    def succeed(self, lines, root):
        """Run command lines, written as for `studies.run`, one after another."""
        self._python(_COMMANDS, json.dumps([words(line, root) for line in lines]))

    def simulate_demo(self, folder):
        """Write a cohort as the release's `tlsm demo` simulates it, but with 12 people."""
        folder.mkdir()
        self._python(_DEMO_COHORT, folder)

    def _python(self, code, argument):
        path = os.pathsep.join(map(str, (self.folder, self.folder / "plugins")))
        done = subprocess.run(
            [sys.executable, "-c", _OWN_CODE.format(folder=str(self.folder)) + code, argument],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"The release failed:\n{done.stderr}"
