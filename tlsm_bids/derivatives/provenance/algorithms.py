"""The version of each step's algorithm.

Raise a step's version when its output changes for the same inputs and settings. Saved results of
that step, and of those after it, are then computed again. ``test_algorithms.py`` fails when an
output changes and its version does not. The built-in stages have their own table.
"""

VERSIONS = {
    "preprocess_anatomy": 2,
    "preprocess_bold": 2,
    "place_mask": 3,
    "measure_lesion": 3,
    "extract_series": 3,
    "join_runs": 1,
    "read_regions": 1,
    "measure_lag": 1,
    "cut_streamlines": 3,
    "measure_tracts": 1,
    "estimate_network": 1,
    "compute_diagram": 1,
    "run_tests": 4,
    "compare_cases": 3,
    "count_overlap": 2,
    "save_analysis": 3,
}
