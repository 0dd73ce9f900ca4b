"""A model's file, and the file that recognises its training people.

The model is NumPy arrays with no pickle, one of which is JSON that describes the rest. Format 1
held the training people too.
"""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.core.model.errors import DataError, MissingInputError
from tlsm_bids.core.model.predictor import (
    MODEL_FORMAT,
    Covariate,
    FittedSet,
    Predictor,
    Term,
    TypicalNetwork,
)
from tlsm_bids.core.model.table import described_columns
from tlsm_bids.core.model.version import VERSION
from tlsm_bids.derivatives.files import (
    plain,
    read_json,
    read_table,
    replacing,
    sidecar_of,
    write_table,
)

_IN_EVERY_FORMAT = ("score", "levels", "cuts", "cycles", "kernels", "supported", "fewest_regions")
_FROM_FORMAT_2 = ("labels", "units", "limits")
_OPTIONAL = ("group_shares", "sites")
_TRAINING_COLUMNS = {
    "participant_id": "A person whom the model was fitted on. Do not share this file.",
    "digests": "What recognises their network and lesion, joined by +.",
}


def training_file(model: Path) -> Path:
    """Where the table of a model's training people lies."""
    return model.with_name(f"{model.name.removesuffix('.npz').removesuffix('_model')}_training.tsv")


def write_predictor(path: Path, predictor: Predictor, made_with: Mapping[str, Any]) -> None:
    """Save a model, with what says how its training data were made, and its people beside it."""
    models, typical = predictor.models, predictor.typical
    arrays: dict[str, Any] = {
        f"{number}_{key}": values
        for number, model in enumerate(models.values())
        for key, values in model.arrays.items()
    }
    about = {
        "format": predictor.format,
        "version": VERSION,
        "made_with": made_with,
        **{name: getattr(predictor, name) for name in (*_IN_EVERY_FORMAT, *_FROM_FORMAT_2)},
        **{name: own for name in _OPTIONAL if (own := getattr(predictor, name))},
        "covariates": list(map(asdict, predictor.covariates)),
        "terms": list(map(asdict, predictor.terms)),
        "models": {name: asdict(replace(own, arrays={})) for name, own in models.items()},
        "typical": typical and {"mean_r": typical.mean_r, "sd_r": typical.sd_r},
    }
    if typical is not None:
        arrays["typical"] = typical.edges
    with replacing(path) as partial:
        np.savez_compressed(partial, about=json.dumps(plain(about)), **arrays)
    if predictor.people is not None:
        cells = [f"sub-{label}" for label in predictor.people], list(predictor.people.values())
        table = described_columns(_TRAINING_COLUMNS, *cells)
        write_table(training_file(path), table, {"ModelDigest": _digest(path)})


def read_predictor(path: Path) -> tuple[Predictor, dict[str, Any]]:
    """A model, and what says how its training data were made."""
    if not path.is_file():
        raise MissingInputError(
            f"The model {path} is not a file. Give a result-…_model.npz of `--tests predict`."
        )
    try:
        with np.load(path, allow_pickle=False) as stored:
            about = json.loads(str(stored["about"]))
            if about["format"] > MODEL_FORMAT:
                raise DataError(
                    f"{path} is in model format {about['format']}, from tlsm-bids "
                    f"{about['version']}, and this version reads up to {MODEL_FORMAT}. Upgrade it."
                )
            arrays = {name: stored[name] for name in stored.files}
        predictor, made_with = _predictor(about, arrays), about["made_with"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise DataError(
            f"{path} is not a model of tlsm-bids, or it is damaged. Give a result-…_model.npz of "
            "`--tests predict`."
        ) from None
    people = predictor.people if predictor.format == 1 else _training_people(path)
    return replace(predictor, people=people), made_with


def _training_people(model: Path) -> dict[str, str] | None:
    """None unless this very model's table lies beside it."""
    path = training_file(model)
    if not (path.is_file() and sidecar_of(path).is_file()):
        return None
    if read_json(sidecar_of(path)).get("ModelDigest") != _digest(model):
        return None
    rows = read_table(path).rows()
    return {row["participant_id"].removeprefix("sub-"): row["digests"] or "" for row in rows}


def _digest(model: Path) -> str:
    return hashlib.sha256(model.read_bytes()).hexdigest()[:20]


def _predictor(about: Mapping[str, Any], arrays: Mapping[str, Any]) -> Predictor:
    models = {}
    for number, (name, model) in enumerate(about["models"].items()):
        start = f"{number}_"
        own = {k.removeprefix(start): v for k, v in arrays.items() if k.startswith(start)}
        half = np.inf if model["half_width"] is None else model["half_width"]
        models[name] = FittedSet(**model | {"arrays": own, "half_width": half})
    names = (
        *_IN_EVERY_FORMAT,
        "format",
        *(("people",) if about["format"] == 1 else _FROM_FORMAT_2),
        *(about.keys() & _OPTIONAL),
    )
    typical = about.get("typical")
    return Predictor(
        covariates=[Covariate(**each) for each in about["covariates"]],
        terms=[Term(**each) for each in about["terms"]],
        models=models,
        typical=typical and TypicalNetwork(edges=arrays["typical"], **typical),
        **{name: about[name] for name in names},
    )
