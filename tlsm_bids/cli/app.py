"""``tlsm-bids``, the BIDS App: flags, a config file and a preset become a level's settings."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tlsm_bids.cli.command_line import build_parser, run_guarded
from tlsm_bids.cli.options import OPTIONS, PRESETS, SECTIONS, BidsLabel, Option, path
from tlsm_bids.core.model.errors import UnknownLevelError, UsageError, nearest
from tlsm_bids.core.model.settings import FOR_CONTROLS, SECTIONS_OF_LEVEL, Settings
from tlsm_bids.workflows.engine.console import log


def main(argv: Sequence[str] | None = None) -> int:
    """Run one level, and return the exit code."""
    return run_guarded(_run, argv)


def _run(arguments: Sequence[str]) -> int:
    settings, warnings = build_settings(vars(build_parser().parse_args(arguments)))
    for warning in warnings:
        log.warning("%s", warning)
    running = settings.running
    if running.write_graph and (running.dry_run or running.reports_only):
        raise UsageError(
            "--write-graph cannot go with --dry-run or --reports-only, which save no log to put it "
            "beside. Give it alone: a run that is up to date draws the graph and redoes nothing."
        )
    if settings.level == "participant":
        from tlsm_bids.workflows.participant.command import run_participant

        return run_participant(settings)
    from tlsm_bids.workflows.group.command import run_group

    return run_group(settings)


def build_settings(given: Mapping[str, Any]) -> tuple[Settings, list[str]]:
    """Flags override the config file, which overrides the preset.

    Also returns a warning for each flag that only the other level reads.
    """
    level = given["level"]
    if level not in SECTIONS_OF_LEVEL:
        raise UnknownLevelError(f"There is no level {level!r}. Give participant or group.")
    configured = _read_config(given["config"]) if "config" in given else {}
    preset = given.get("preset", configured.get("preset"))
    values = dict(_preset(preset, given))
    for name, value in configured.items():
        values[name] = _anchored(name, value, given["config"].parent)
    values |= {name: _anchored(name, value, Path()) for name, value in given.items()}
    values = {name: tuple(own) if isinstance(own, list) else own for name, own in values.items()}
    sections, warnings = {}, []
    for section, (_, options) in SECTIONS.items():
        own = {option.name: values[option.name] for option in options if option.name in values}
        sections[section] = dataclasses.replace(getattr(Settings, section), **own)
        if section not in SECTIONS_OF_LEVEL[level]:
            warnings += [
                f"{option.flag} has no effect at the {level} level."
                for option in options
                if option.name in given
                and not ("controls" in values and option.name in FOR_CONTROLS)
            ]
    settings = Settings(
        bids_dir=given["bids_dir"], output_dir=given["output_dir"], level=level, **sections
    )
    _check(settings)
    return settings, warnings


def _preset(name: str | None, given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The preset's options. Its atlas is left out if the data come in atlases of their own."""
    if name is None:
        return {}
    from tlsm_bids.inputs.datasets.planning import has_only_other_atlases

    yields = has_only_other_atlases(given["bids_dir"], given["output_dir"], given["level"])
    return {key: value for key, value in PRESETS[name].items() if not (yields and key == "atlas")}


def _check(settings: Settings) -> None:
    running, (low, high) = settings.running, settings.cleaning.band
    if running.reports_only and (running.no_reports or running.dry_run):
        raise UsageError("--reports-only cannot go with --no-reports or --dry-run. Choose one.")
    if high and low >= high:
        raise UsageError(f"--band {low:g} {high:g}: the lower frequency must come first.")


def _anchored(setting: str, value: Any, folder: Path) -> Any:
    """Make the paths inside text options absolute, so that saved settings work from anywhere.

    A file that stands in for labels is replaced by them.
    """

    def absolute(text: str) -> str:
        return str((folder / Path(text).expanduser()).absolute())

    option = OPTIONS.get(setting)
    if option and option.count == "+" and isinstance(option.read, BidsLabel):
        return [label for text in value for label in _labels(text, option.read, folder)]
    if setting in ("atlas", "peak_atlas"):
        parts = [spec.partition("=") for spec in value]
        return [f"{atlas}={absolute(image)}" if image else atlas for atlas, _, image in parts]
    if setting == "lesions":
        return absolute(value)
    if setting in ("tracts", "peak_tracts"):
        from tlsm_bids.inputs.atlases.catalogue import known_tracts

        return value if known_tracts(value) and not (folder / value).exists() else absolute(value)
    if setting == "regions" and value.casefold() not in ("language", "gray", "grey"):
        return absolute(value) if not value.isalnum() or (folder / value).is_file() else value
    return value


def _labels(text: str, kind: BidsLabel, folder: Path) -> list[str]:
    if not kind.names_file(text):
        return [text]
    from tlsm_bids.inputs.formats.config import read_label_list

    return read_label_list(folder / Path(text).expanduser(), kind.prefix)


def _read_config(file: Path) -> dict[str, Any]:
    from tlsm_bids.inputs.formats.config import read_config

    values: dict[str, Any] = {}
    for heading, content in read_config(file).items():
        # Tables such as [group] only arrange the file.
        for key, value in content.items() if isinstance(content, dict) else [(heading, content)]:
            name = key.strip().lstrip("-").replace("-", "_").lower()
            if name in values:
                raise UsageError(f"{file} sets {key} twice. Keep one.")
            if name == "preset":
                option = Option(name, "", str, choices=tuple(PRESETS))
            elif name in OPTIONS:
                option = OPTIONS[name]
            else:
                flags = [known.replace("_", "-") for known in (*OPTIONS, "preset")]
                raise UsageError(f"{file}: there is no option {key!r}. {nearest(key, flags)}")
            try:
                values[name] = _convert(option, value, file.parent)
            except ValueError as error:
                raise UsageError(f"{file}: {key} {error}, not {value!r}.") from None
    return values


def _convert(option: Option, value: Any, folder: Path) -> Any:
    """A config file's value, read by the same rules as the flag. Paths start from the file."""
    if option.read is None:
        if not isinstance(value, bool):
            raise ValueError("must be true or false")
        return value
    items = value if isinstance(value, list) else [value]
    takes_any = option.count == "+" or option.repeats
    if len(items) != (option.count or 1) and not (takes_any and items):
        raise ValueError(f"takes {'one or more' if takes_any else option.count or 1} values")
    if any(isinstance(item, bool | list | dict) for item in items):
        raise ValueError("must be text or a number")
    texts = [
        str(folder / Path(i).expanduser()) if option.read is path else i for i in map(str, items)
    ]
    if option.choices and texts[0] not in option.choices:
        raise ValueError(f"must be one of {', '.join(option.choices)}")
    converted = [option.read(text) for text in texts]
    return converted if option.count or option.repeats else converted[0]
