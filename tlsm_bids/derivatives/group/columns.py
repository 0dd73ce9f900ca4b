"""What the columns of the group level's tables hold."""

from dataclasses import replace

from tlsm_bids.core.model.table import Table
from tlsm_bids.derivatives.scan_results import BAR_COLUMNS

RESULTS = {
    "id": "Names the row's other files, result-<id>_*.",
    "score": "The column that was tested; `session` for two paired sessions.",
    "design": "The split, `groups`, `continuous` or `paired`; `change:` marks differences.",
    "contrast": "What is compared. For two groups, a positive sign is the first minus the second.",
    "covariates": "What was held fixed, by --covariates and by --adjust auto, joined by |.",
    "atlas": "Atlas.",
    "regions": "The region set.",
    "filtration": "The filtration, for a test on diagrams.",
    "cycles": "The cycle set, for a test on diagrams.",
    "kernel": "The kernel, for a test that uses one.",
    "test": "The statistic, with any options.",
    "n": "People.",
    "group_sizes": "People in each group, as name=count joined by |.",
    "statistic": "The test statistic; for a map, its most extreme value.",
    "effect_size": "Share of variance explained (partial R²); for a map, at its peak.",
    "p": "Permutation p; for a map, the smallest family-wise p.",
    "p_se": "Monte Carlo standard error of p.",
    "p_holm": "p after Holm's correction over the scores and cycle sets of this test and split.",
    "q_fdr": "Benjamini-Hochberg q over the same rows.",
    "permutations": "Relabellings evaluated.",
    "exact": "Whether those were all the distinct relabellings.",
    "note": "Cautions, or why the row is n/a.",
    "network": "The kind of network, as --network names it, for a test that reads one.",
    "distance": "How its values became distances, for a test on diagrams.",
    "effect": "How large the effect is, in effect_unit. For a map it is that at the peak, which is "
    "inflated, since the peak was chosen for its size. If it is n/a, the note says why.",
    "effect_low": "The lower end of the effect's 95% confidence interval.",
    "effect_high": "The upper end.",
    "effect_unit": "What the effect measures.",
    "lesion_side": "Under --each-side, the side of the lesions in this row.",
}

PARTICIPANTS = {
    "participant_id": "Participant.",
    "score": "The column that was tested.",
    "split": "The split.",
    "session": "The session that was used; before|after when paired.",
    "value": "The score.",
    "group": "The group under this split.",
    "included": "Whether the person is in any result for this score and split.",
    "reason": "Why the person is left out of all results, or of those in left_out_of.",
    "left_out_of": "Results that alone leave the person out, joined by |.",
    "lesion_volume": "In mL; or as a table gives it, if no mask was measured.",
    "lesion_side": "left, right, both (each hemisphere has a tenth of the lesion) or none; or as a "
    "table gives it.",
    "mirrored": "Whether --mirror exchanged left and right in the person's data.",
    "usable_nodes": "Usable regions among those analysed.",
    "mean_fd": "Mean framewise displacement in mm; or as a table gives it.",
    "mean_strength": "The mean of the transformed edges between the analysed, usable regions.",
    "sd_strength": "Their standard deviation.",
    "homotopic": "The mean of those that join a region to its partner on the other side.",
}

_OTHERS = {
    **BAR_COLUMNS,
    "class": "Polygon class: LK if all K regions share a lobe, LK1 if all but one do, and so on.",
    "result": "The id of the row in results.tsv.",
    "check": "`motion`, `homotopic`, `location`: the same test, also adjusted for head motion, "
    "homotopic strength or lesion location. `rivals`: the views of topology, also adjusted for the "
    "held-out scores of the views of connectivity. `baseline_...`: does that simple measure go "
    "with the score?",
    "view": "The view of the network, with its scale if it has several.",
    "description": "What the view is.",
    "views": "The views whose corrected p is under 0.05 in this check, joined by |.",
    "p_corrected": "p corrected over the views, by the null of the smallest p.",
    "node": "Region.",
    "node_a": "The edge's first region.",
    "node_b": "The edge's second region.",
    "group_a": "The pair's first group.",
    "group_b": "The pair's second group.",
    "p_fwe": "Family-wise p, from the permutation maximum.",
    "component": "The connected component, numbered from the largest.",
    "p_everyone": "p with everyone, on the same draws as the other columns.",
    "p_left_out": "p without this person.",
    "p_moved": "p with this person in the other group; when paired, with their sessions swapped.",
    "mean": "The group's mean smoothed diagram.",
    "x": "MNI coordinate in mm.",
    "y": "MNI coordinate in mm.",
    "z": "MNI coordinate in mm.",
    "lobe": "The lobe that polygon classes use.",
    "voxels": "Voxels tested in the region.",
    "significant_voxels": "Those with family-wise p under 0.05.",
}


def described(table: Table, **own: str) -> Table:
    """The table with a description for each column: its own, else the usual one."""
    known = {**PARTICIPANTS, **RESULTS, **_OTHERS, **own, **table.descriptions}
    return replace(table, descriptions={n: known[n] for n in table.columns if n in known})
