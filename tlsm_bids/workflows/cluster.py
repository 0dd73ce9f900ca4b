"""Nipype's engines other than MultiProc."""

import json
import math
import os
from pathlib import Path
from typing import Any

from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import GraphPluginBase

from tlsm_bids.model.errors import UsageError, nearest
from tlsm_bids.model.settings import Running
from tlsm_bids.workflows.steps import Steps


def engine_arguments(running: Running) -> dict[str, Any]:
    """``--nipype-plugin-args``: a JSON object, or a file that holds one."""
    text = running.nipype_plugin_args or "{}"
    try:
        arguments = json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes())
        return dict(arguments)
    except (OSError, ValueError, TypeError) as error:
        raise UsageError(
            f"--nipype-plugin-args must be a JSON object, or a file with one, such as "
            f'\'{{"sbatch_args": "--partition=short"}}\' ({error}).'
        ) from error


def cluster_plugin(steps: Steps, running: Running, arguments: dict[str, Any]) -> tuple[Any, bool]:
    """The engine, and whether it returns as soon as the jobs are submitted."""
    known = [name.removesuffix("Plugin") for name in dir(plugins) if name.endswith("Plugin")]
    name = running.nipype_plugin
    if name not in known:
        raise UsageError(f"Nipype has no engine named {name!r}. {nearest(name, known)}")
    if name.startswith("SLURM"):
        os.environ.setdefault("LOGNAME", "tlsm")  # Nipype names its jobs with it
        for node in steps.workflow._graph:
            memory = math.ceil(node.mem_gb * 1024)
            node.plugin_args = {"sbatch_args": f" --mem={memory}M --cpus-per-task={node.n_procs}"}
    engine = getattr(plugins, f"{name}Plugin")
    only_submits = issubclass(engine, GraphPluginBase)
    if only_submits:
        arguments = {key: value for key, value in arguments.items() if key != "status_callback"}
    return engine(plugin_args=arguments), only_submits
