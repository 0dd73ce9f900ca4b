"""Runs a workflow on one of Nipype's engines, and turns its failures into plain errors."""

import gc
import logging
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from typing import Any

from tlsm_bids.model.errors import TlsmError, as_tlsm_error
from tlsm_bids.model.settings import Running
from tlsm_bids.workflows.cluster import cluster_plugin, engine_arguments
from tlsm_bids.workflows.local import LocalPlugin
from tlsm_bids.workflows.resources import available_cpus
from tlsm_bids.workflows.steps import Steps

log = logging.getLogger("tlsm")

KILLED = (
    "A worker was killed, most likely for using too much memory. Lower --nprocs, set --mem-mb "
    "to what the job really has, or give it more."
)


@dataclass
class Ran:
    """How a workflow ended."""

    #: By node name. A node after a failed one neither runs nor is listed.
    failures: dict[str, TlsmError] = field(default_factory=dict)
    finished: set[str] = field(default_factory=set)
    #: Whether the jobs were only handed to a scheduler, which runs them later.
    only_submitted: bool = False


def run_workflow(steps: Steps, running: Running, advance: Callable[..., None]) -> Ran:
    """Run every node that can be run. `advance` gets each one's weight when it ends."""
    ran, failed = Ran(), []

    def follow(node: Any, status: str) -> None:
        if status == "end":
            ran.finished.add(node.name)
        elif status == "exception":
            failed.append(node.name)
        if status != "start":
            advance(steps.weights[node.name])

    arguments = {**engine_arguments(running), "status_callback": follow}
    plugin: Any
    if running.nipype_plugin == "MultiProc":
        limits = {"n_procs": min(running.nprocs or available_cpus(), len(steps.weights))}
        limits["n_procs"] = max(limits["n_procs"], *(n.n_procs for n in steps.workflow._graph))
        memory = {"memory_gb": running.mem_mb / 1024} if running.mem_mb else {}
        arguments = {**limits, **memory, "raise_insufficient": False, **arguments}
        plugin = LocalPlugin(arguments, lambda: advance(0, steps.signals.progress()))
    else:
        plugin, ran.only_submitted = cluster_plugin(steps, running, arguments)
    steps.workflow.config["execution"] = {
        "crashfile_format": "txt",
        "crashdump_dir": str(steps.signals.folder),
        "create_report": False,
        "check_version": False,
        "remove_unnecessary_outputs": False,
        "poll_sleep_duration": 0.02 if isinstance(plugin, LocalPlugin) else 2,
    }
    steps.signals.clear()
    logging.getLogger("nipype").handlers.clear()
    for name in ("nipype", "nipype.workflow", "nipype.interface", "nipype.utils"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    # The scheduler collects garbage at every turn, which takes long with everything imported.
    gc.freeze()
    try:
        steps.workflow.run(plugin=plugin)
    except Exception as error:
        if not failed:
            raise as_tlsm_error(error) from error
        for name in failed:
            ran.failures[name] = steps.signals.error(name) or _silent_failure(plugin, name, error)
    finally:
        gc.unfreeze()
        if isinstance(plugin, LocalPlugin):
            plugin.stop()
    return ran


def _silent_failure(plugin: Any, node: str, raised: Exception) -> TlsmError:
    """The error of a node that could record none."""
    crash = plugin.crashes.get(node) if isinstance(plugin, LocalPlugin) else None
    if isinstance(crash, BrokenProcessPool):
        return TlsmError(KILLED)
    log.debug("%s: %s", node, raised.__cause__ or raised)
    if crash is not None:
        return as_tlsm_error(crash)
    last_line = str(raised.__cause__ or raised).strip().rpartition("\n")[2].strip()
    return TlsmError(f"The step {node} stopped without a result: {last_line}")
