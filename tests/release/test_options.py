"""A command line written for the release is read as it was."""

import json
import re

import pytest

import tlsm_bids
from tests.release.offer import REQUIRED, describe_stages, parse
from tests.release.snapshot import read_snapshot
from tests.release.studies import succeed

RELEASED = read_snapshot()


@pytest.mark.parametrize("command", RELEASED["options"])
def test_every_option_keeps_its_spellings_choices_and_number_of_values(command):
    required = REQUIRED[command]
    for name, option in RELEASED["options"][command].items():
        values = option["values"]
        expected = parse(command, [*required, name, *values])
        assert expected != parse(command, required), f"{name} has no effect"
        for flag in option["flags"]:
            assert parse(command, [*required, flag, *values]) == expected, flag
        if option["many"]:
            assert parse(command, [*required, name, values[0], name, values[1]]) == expected, name
        elif not option["required"]:
            # An option that began to take more values would swallow the folders.
            assert parse(command, [name, *values, *required]) == expected, name
        chosen = {repr(parse(command, [*required, name, choice])) for choice in option["choices"]}
        assert len(chosen) == len(option["choices"]), name


@pytest.mark.parametrize(
    ("command", "flag", "default"),
    [
        ("tlsm demo", "--random-seed", "0"),
        ("tlsm import", "--values", "correlation"),
        ("tlsm replicate", "--random-seed", "0"),
        ("tlsm replicate", "--experiments", "all"),
        ("tlsm replicate", "--simulations", "100"),
    ],
)
def test_a_tool_states_its_released_default(command, flag, default):
    # The tools save no settings.toml to read it from.
    entry = succeed(f"{command} --help").out.split(f"  {flag} ")[-1]
    assert re.search(r"\(default:\s+(\w+)", entry)[1] == default


@pytest.mark.parametrize("command", ["tlsm", *REQUIRED])
def test_help_is_printed(command):
    assert command in succeed(f"{command} --help").out


@pytest.mark.parametrize("program", ["tlsm", "tlsm-bids"])
def test_the_version_is_printed(program):
    assert succeed(f"{program} --version").out.split() == ["tlsm-bids", tlsm_bids.__version__]


def test_the_descriptor_keeps_its_inputs():
    inputs = json.loads(succeed("tlsm-bids --bids-exec-spec").out)["inputs"]
    flags = {entry["id"]: entry.get("command-line-flag") for entry in inputs}
    assert RELEASED["descriptor"].items() <= flags.items()


#: The defaults that `CHANGELOG.md` says have changed. Their old values can still be given.
CHANGED_DEFAULTS = {"errors", "min_overlap", "bias_adjust", "views"}


def test_every_stage_keeps_its_options_defaults_designs_and_draws():
    today = describe_stages()
    for flag, stages in RELEASED["stages"].items():
        assert set(stages) <= set(today[flag])
        for name, old in stages.items():
            new = today[flag][name]
            assert new.get("draws") == old.get("draws"), name
            assert set(old.get("accepts", ())) <= set(new.get("accepts", ())), name
            assert set(old["options"]) <= set(new["options"]), name
            for key, option in old["options"].items():
                is_same = new["options"][key]["default"] == option["default"]
                assert is_same or key in CHANGED_DEFAULTS, (name, key)
                assert set(option["values"]) <= set(new["options"][key]["values"]), (name, key)
