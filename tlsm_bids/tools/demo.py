"""``tlsm demo``: the real pipeline on simulated BOLD runs, masks or raw images."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tlsm_bids.core.model.defaults import TWO_GROUPS_TEST
from tlsm_bids.core.model.errors import CannotWriteError
from tlsm_bids.core.model.import_settings import ImportSettings
from tlsm_bids.core.model.settings import Analysis, Question, Running, Settings, Sources
from tlsm_bids.core.model.version import VERSION
from tlsm_bids.derivatives.files import read_text, write_text
from tlsm_bids.derivatives.ownership import keeping_folder, replacing_folder
from tlsm_bids.tools.importing.command import run_import
from tlsm_bids.tools.simulation import mask_dataset
from tlsm_bids.tools.simulation.demo_dataset import (
    DEMO_PARTICIPANTS,
    PLANTED_RING,
    write_demo_dataset,
)
from tlsm_bids.tools.simulation.raw_dataset import RAW_PEOPLE, write_raw_dataset
from tlsm_bids.workflows.engine.console import log, progress, say
from tlsm_bids.workflows.group.command import run_group
from tlsm_bids.workflows.participant.command import run_participant

#: This file marks a dataset as the demo's own, and records its release and seed.
_MARK = ".tlsm-demo"
_CONTROLS = "group=control"


def run_demo(folder: Path, running: Running) -> int:
    """Simulate into ``folder/simulated``, and write the results to ``folder/out``."""
    data, out = folder / "simulated", folder / "out"
    _refuse_foreign(data, out)
    log.info(
        "A simulated stroke cohort of %d people. The score `naming` goes with a loop planted on "
        "%s; `speed` follows overall strength alone; `grip` goes with nothing.",
        DEMO_PARTICIPANTS,
        ", ".join(PLANTED_RING),
    )
    _simulate(data, write_demo_dataset, DEMO_PARTICIPANTS, running.random_seed)

    log.info("Running: tlsm-bids %s %s participant", data, out)
    code = run_participant(
        Settings(bids_dir=data, output_dir=out, level="participant", running=running)
    )
    if code:
        return code
    question = Question(score=("naming", "speed", "grip"))
    settings = Settings(bids_dir=data, output_dir=out, level="group", running=running)
    group = f"tlsm-bids {data} {out} group --score {' '.join(question.score)}"
    log.info(
        "First the paper's test, which holds nothing fixed. Running: %s --tests %s --adjust none "
        "--name paper",
        group,
        TWO_GROUPS_TEST,
    )
    paper = Analysis(tests=(TWO_GROUPS_TEST,), name="paper", overwrite=True)
    if code := run_group(
        replace(settings, question=replace(question, adjust="none"), analysis=paper)
    ):
        return code
    log.info("Then the default analysis. Running: %s --name demo", group)
    default = Analysis(name="demo", overwrite=True)
    return run_group(replace(settings, question=question, analysis=default))


def run_masks_demo(folder: Path, running: Running) -> int:
    """Simulate into ``folder/simulated-masks``, import that, and write ``folder/out-masks``."""
    data, study, out = (folder / f"{name}-masks" for name in ("simulated", "study", "out"))
    _refuse_foreign(data, out)
    log.info(
        "Simulated lesion masks of %d people. The score `comprehension` follows lesion size and "
        "damage within %d mm of %s; `mobility` follows lesion size alone.",
        mask_dataset.MASK_PARTICIPANTS,
        mask_dataset.PLANTED_RADIUS,
        mask_dataset.PLANTED_CENTRE,
    )
    _simulate(
        data, mask_dataset.write_mask_dataset, mask_dataset.MASK_PARTICIPANTS, running.random_seed
    )

    table, masks = data / mask_dataset.SCORES, str(data / mask_dataset.MASKS)
    space = mask_dataset.MASK_SPACE
    log.info(
        "Running: tlsm import %s --participants %s --lesions '%s' --lesion-space %s",
        study,
        table,
        masks,
        space,
    )
    files = ImportSettings(dest=study, participants=table, lesions=masks, lesion_space=space)
    run_import(files, running.nprocs)
    log.info("Running: tlsm-bids %s %s participant", study, out)
    settings = Settings(bids_dir=study, output_dir=out, level="participant", running=running)
    if code := run_participant(settings):
        return code
    question = Question(score=("comprehension", "mobility"))
    scores = " ".join(question.score)
    log.info("Running: tlsm-bids %s %s group --score %s --name demo", study, out, scores)
    analysis = Analysis(name="demo", overwrite=True)
    return run_group(replace(settings, level="group", question=question, analysis=analysis))


def run_raw_demo(folder: Path, running: Running) -> int:
    """Simulate into ``folder/simulated-raw``, and write the results to ``folder/out-raw``."""
    data, out = folder / "simulated-raw", folder / "out-raw"
    _refuse_foreign(data, out)
    people = "; ".join(f"sub-{label}, {shows}" for label, shows in RAW_PEOPLE.items())
    log.info("Simulated raw images of %d people: %s.", len(RAW_PEOPLE), people)
    _simulate(data, write_raw_dataset, len(RAW_PEOPLE), running.random_seed)

    log.info("Running: tlsm-bids %s %s participant --controls %s", data, out, _CONTROLS)
    sources = Sources(controls=_CONTROLS)
    code = run_participant(
        Settings(
            bids_dir=data, output_dir=out, level="participant", running=running, sources=sources
        )
    )
    if not code:
        say(f"Open {out / 'sub-01.html'} to see each step. Three people are too few for a test.")
    return code


def _refuse_foreign(data: Path, out: Path) -> None:
    if (data.exists() or out.exists()) and not (data / _MARK).exists():
        raise CannotWriteError(
            f"{data.parent} holds a `{data.name}` or `{out.name}` folder that the demo did not "
            "write. Give a new folder."
        )


def _simulate(data: Path, write: Callable[..., None], people: int, seed: int) -> None:
    """Write the dataset, unless this release has already written it with this seed."""
    mark = f"tlsm-bids {VERSION}, seed {seed}\n"
    if (data / _MARK).exists() and read_text(data / _MARK) == mark:
        return
    with keeping_folder(data), replacing_folder(data) as new, progress("Simulating", people) as bar:
        write(new, seed, bar)
        write_text(new / _MARK, mark)
