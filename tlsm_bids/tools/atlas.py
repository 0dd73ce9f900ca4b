"""``tlsm atlas``: lists the atlases that have a name, and downloads one."""

import logging
import os

from tlsm_bids.core.model.errors import DataError, MissingInputError, UsageError, nearest
from tlsm_bids.derivatives.files import cannot_write
from tlsm_bids.inputs.atlases import catalogue
from tlsm_bids.inputs.atlases.catalogue import MIRROR_VARIABLE, AtlasFile, atlas_folder, known_atlas
from tlsm_bids.inputs.atlases.loading import is_aal
from tlsm_bids.workflows.engine.console import say

_TIMEOUT_SECONDS = 60


def list_atlases() -> int:
    """Print each atlas, and whether it is ready to use."""
    rows = [("Name", "Regions", "State", "Source and licence")]
    rows.append(("AAL", "116", "built in", "Tzourio-Mazoyer et al. (2002)"))
    for atlas in (*catalogue.CATALOGUE, *catalogue.TRACT_CATALOGUE):
        state = "downloaded" if atlas.is_downloaded() else "not downloaded"
        rows.append((atlas.name, str(atlas.regions), state, atlas.credit))
    lines = [
        f"{name:<12} {regions:>7}  {state:<15} {about}" for name, regions, state, about in rows
    ]
    say("\n".join([*lines, f"`tlsm atlas get NAME` downloads one into {atlas_folder()}"]))
    return 0


def get_atlas(name: str) -> int:
    """Download whichever of an atlas's files are absent or altered."""
    if is_aal(name.replace("-", "")):
        say("AAL is built in, and needs no download.")
        return 0
    tracts = catalogue.known_tracts(name)
    atlas, option = (tracts, "--tracts") if tracts else (known_atlas(name), "--atlas")
    if atlas is None:
        names = [known.name for known in (*catalogue.CATALOGUE, *catalogue.TRACT_CATALOGUE)]
        raise UsageError(f"There is no atlas {name!r} to download. {nearest(name, names)}")
    for file in atlas.files:
        if not file.is_intact():
            _download(file)
    say(f"{atlas.name} ({atlas.credit}) is in {atlas_folder()}. Use it with {option} {atlas.name}")
    return 0


def _download(file: AtlasFile) -> None:
    import pooch
    from requests import RequestException

    mirror = os.environ.get(MIRROR_VARIABLE)
    url = f"{mirror.rstrip('/')}/{file.name}" if mirror else file.url
    logging.getLogger("tlsm").info("Downloading %s", url)
    pooch.get_logger().setLevel(logging.ERROR)
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        pooch.retrieve(
            url, f"sha256:{file.sha256}", file.name, atlas_folder(), downloader=downloader
        )
        # It arrives readable by its owner alone, and a container may run as another user.
        file.path.chmod(0o644)
    except RequestException as error:
        raise MissingInputError(
            f"Cannot download {url} ({error}). Fetch it on a machine with a network, and save it "
            f"as {file.path}; or set {MIRROR_VARIABLE} to a mirror."
        ) from error
    except OSError as error:
        raise cannot_write(file.path, error) from error
    except ValueError as error:
        raise DataError(
            f"{url} does not have the checksum of {file.name}, so it was not kept. A proxy may "
            f"have changed it. Try again, or set {MIRROR_VARIABLE} to a mirror."
        ) from error
