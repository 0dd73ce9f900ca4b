"""The one table in which the core names built-in stages."""

MEASURE = "pearson"
FILTRATION = "rips"
KERNEL = "heat"
#: The same kernel at a single scale, and with surfaces.
PAPER_KERNEL = "heat:sigma=10"

TWO_GROUPS_TEST = "transposition"
SEVERAL_GROUPS_TEST = "tanova"
#: Takes any design. It is the default when a kernel is named, and it tests the baselines.
LINEAR_TEST = "permanova"
#: The default test of networks, and the default for a kind of network that has no diagrams.
OMNIBUS_TEST, EDGE_TEST = "omnibus", "clsm"
#: The default tests where there are only masks, or only lesion loads.
MASKS_TEST, REGION_TEST = "foci", "rlsm"
#: The default for masks in a design that the first does not take, such as three groups.
VOXEL_TEST = "vlsm"
PREDICTION_TEST = "predict"
#: A plugin's own test of one of these names replaces the built-in one.
REPLACEABLE_TESTS = (OMNIBUS_TEST, "scaffoldmap", PREDICTION_TEST, "cnbs", MASKS_TEST)
#: The view of plain connectivity, against which the other views are compared. A check whose
#: baseline has this name tests it alone.
BASELINE_VIEW = "edges"
#: A single case has these views, these kernels and the baseline. --kernel replaces the kernels.
CASE_VIEWS = ("backbone", "rings", "direct", "homotopic")
CASE_KERNELS = ("heat:sigma=10", "heat:sigma=300", "landscape")
#: The participant level saves these views of each network.
STORED_VIEWS = ("backbone", "rings", "direct")
#: The view that the estimator ScaffoldFeatures takes by default.
SCAFFOLD_VIEW = "rings"
#: What these views are evidence of, for analyses that were saved before views declared that.
FORMER_VIEWS = {"tree": "backbone", "rings": "cycle-places", "edges": "connectivity"}

PAPER_TESTS = (TWO_GROUPS_TEST, SEVERAL_GROUPS_TEST, "clsm:errors=equal", "nbs:errors=equal")
#: The tests that need lesion masks and no network.
LESION_TESTS = (MASKS_TEST, VOXEL_TEST, REGION_TEST, "mlsm")

#: ``tlsm replicate`` runs the paper's kernel at several bandwidths, and its tests beside these.
PAPER_KERNEL_AT = "heat:sigma={}"
RIVAL_TESTS = {"heo": "Heo's ANOVA", LINEAR_TEST: "PERMANOVA"}

# Releases 0.1 and 0.2 saved no declarations. The rest of this file is read only for their files.
FORMAT_1_VIEWS = {"rings": "rings:jitter=0"}
CONDITIONAL_KIND = "partial"
SPREAD_TEST = "dispersion"
FORMER_SYMBOLS = {"sigma": "σ"}
FORMER_REMARKS = {"side": "The side of the birth–death triangle was fixed at {}."}
FORMER_EVIDENCE = {
    "scaffoldmap": "the wiring of single regions",
    SPREAD_TEST: "the spread of the diagrams",
    "loopmap": "the persistence of the rings through single edges or regions",
}
