"""Every speed and memory figure, each as a ratio beside its peer.

    python -m benchmarks

The benchmarks of accuracy, calibration and power take longer, and are run one by one by name.
"""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
TIMINGS = [
    "connectivity_speed",
    "connectivity_report",
    "input_scaling",
    *sorted(path.stem for path in FOLDER.glob("speed_*.py")),
]

failed = []
for name in TIMINGS:
    print(f"\n## {name}\n", flush=True)
    # A process each, so that one's memory and imports do not count for the next.
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=FOLDER.parent).returncode:
        failed.append(name)
sys.exit(f"These did not finish: {', '.join(failed)}" if failed else 0)
