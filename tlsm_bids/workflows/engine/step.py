"""What our workflows are built from: steps, their nodes, and the values that pass between them."""

import gzip
import hashlib
import os
import pickle
import re
import shutil
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nipype.interfaces import utility as niu
from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, isdefined, traits
from nipype.pipeline import engine as pe

from tlsm_bids.core.model.errors import TlsmError
from tlsm_bids.core.model.limits import ONE_THREAD
from tlsm_bids.core.model.scans import Scan
from tlsm_bids.core.stages.guards import Allowance, allowing
from tlsm_bids.derivatives.files import replacing
from tlsm_bids.derivatives.provenance.keys import classes_key
from tlsm_bids.workflows.engine.resources import available_cpus
from tlsm_bids.workflows.engine.workers import NodeFolder


class StepInputSpec(BaseInterfaceInputSpec):
    """The inputs of a `Step`. Its key alone decides whether an earlier result is used."""

    key = traits.Str(desc="digest of its settings, its inputs' content and its algorithm's version")

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[tuple[str, str]], str]:
        return [("key", self.key)], hashlib.sha256(self.key.encode()).hexdigest()[:32]


class Step(SimpleInterface):
    """An interface that runs on one BLAS thread, reports its progress, and keeps its errors plain.

    A subclass declares its ports in `input_spec` and `output_spec`, and writes `compute`.
    """

    input_spec = StepInputSpec
    #: Its share of the progress bar.
    weight: float = 1
    #: The number of threads that its stages may use.
    threads: int = 1
    #: The folders of the steps whose outputs it reads. The engine sets this.
    earlier: tuple[NodeFolder, ...] = ()
    _interrupt: KeyboardInterrupt | None = None

    def compute(self, folder: Path) -> dict[str, Any]:
        """Do the work, writing any files into `folder`. Return the outputs, by port."""
        raise NotImplementedError

    def optional_path(self, port: str) -> Path | None:
        """The file at an input port, if it was given one."""
        value = getattr(self.inputs, port)
        return Path(value) if isdefined(value) else None

    def run(self, *arguments: Any, **keywords: Any) -> Any:
        result = super().run(*arguments, **keywords)
        if self._interrupt is not None:  # Nipype takes Ctrl-C for one node's failure, and goes on
            raise self._interrupt
        return result

    def _run_interface(self, runtime: Any) -> Any:
        folder = NodeFolder(Path(runtime.cwd), self.inputs.key)
        try:
            with (
                folder.watching() as report,
                one_thread(),
                allowing(Allowance(min(self.threads, available_cpus()), report)),
            ):
                self._check_earlier()
                outputs = self.compute(folder.path).items()
                self._results = {port: _as_text(own) for port, own in outputs if own is not None}
                folder.write_receipt(self._results)
        except KeyboardInterrupt as interrupt:
            self._interrupt = interrupt
            raise
        return runtime

    def _check_earlier(self) -> None:
        for folder in self.earlier:
            if folder.outputs() is None:
                raise TlsmError(
                    f"The result in {folder.path} is missing, damaged or from another run. "
                    "Run the same command again."
                )


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit numerical libraries to one thread, including those that load inside the block."""
    from threadpoolctl import threadpool_limits

    before = {name: os.environ[name] for name in ONE_THREAD if name in os.environ}
    os.environ.update(ONE_THREAD)
    try:
        with threadpool_limits(1):
            yield
    finally:
        for name in ONE_THREAD:
            os.environ.pop(name, None)
        os.environ.update(before)


def step_node(
    step: Step,
    name: str,
    *,
    key: str | None = None,
    mem_mb: float = 300,
    threads: int = 1,
    weight: float = 1,
) -> pe.Node:
    """A node for a step. Without a `key` it always runs; with one, only if the key has changed."""
    step.inputs.key = key + classes_key() if key else uuid.uuid4().hex
    step.threads, step.weight = threads, weight
    return pe.Node(step, name=name, mem_gb=mem_mb / 1024, n_procs=threads)


def _as_text(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_as_text, value))
    return str(value) if isinstance(value, Path) else value


def folder_of(node: Any) -> NodeFolder | None:
    """The folder of one of our own nodes; None for any other, such as a `Merge`."""
    if not isinstance(node.interface, Step):
        return None
    return NodeFolder(Path(node.output_dir()), node.inputs.key)


def has_finished(node: Any) -> bool:
    """Whether a node has an undamaged result, from this run or from one with the same key."""
    folder = folder_of(node)
    if folder is not None and folder.outputs() is None:
        return False
    # Nipype never recovers from a result file of its own that was cut short.
    try:
        result = Path(node.output_dir()) / f"result_{node.name}.pklz"
        return bool(gzip.decompress(result.read_bytes()))
    except (OSError, EOFError, zlib.error):
        return False


def prepare_nodes(graph: Any) -> None:
    """Remove each earlier result that cannot be used, and tell each step whose outputs it reads."""
    for node in graph:
        if folder_of(node) is None or not has_finished(node):
            shutil.rmtree(node.output_dir(), ignore_errors=True)
        if isinstance(node.interface, Step):
            node.interface.earlier = _steps_before(node, graph)


def _steps_before(node: Any, graph: Any) -> tuple[NodeFolder, ...]:
    found: list[NodeFolder] = []
    for source in graph.predecessors(node):
        folder = folder_of(source)
        found += _steps_before(source, graph) if folder is None else [folder]
    return tuple(dict.fromkeys(found))


def write_value(path: Path, value: Any) -> Path:
    """Save a value, and return its path."""
    with replacing(path) as partial, partial.open("wb") as file:
        pickle.dump(value, file, protocol=5)  # this protocol writes arrays without copying them
    return path


def read_value(path: str | Path) -> Any:
    """Load what `write_value` saved."""
    with Path(path).open("rb") as file:
        return pickle.load(file)


def identity(name: str, fields: Sequence[str], **values: Any) -> pe.Node:
    """An ``inputnode`` or ``outputnode``, with the fields that are not None in `values` set."""
    node = pe.Node(niu.IdentityInterface(fields=list(fields)), name=name)
    set_inputs(node, **values)
    return node


def set_inputs(node: pe.Node, **values: Any) -> None:
    """Give a node's ports fixed values. None leaves a port undefined."""
    for port, value in values.items():
        if isinstance(value, tuple):
            value = list(map(str, value))
        if value is not None:
            setattr(node.inputs, port, str(value) if isinstance(value, Path) else value)


def gather(workflow: pe.Workflow, sources: Sequence[Any], port: str, name: str) -> tuple[Any, str]:
    """The node and port that give the `port` of all `sources`, joined in their order."""
    if len(sources) == 1:
        return sources[0], port
    merge = pe.Node(niu.Merge(len(sources)), name=name, run_without_submitting=True)
    workflow.connect(
        [(source, merge, [(port, f"in{number}")]) for number, source in enumerate(sources, 1)]
    )
    return merge, "out"


def same(*ports: str) -> list[tuple[str, str]]:
    """Connections between ports that have one name at both ends."""
    return [(port, port) for port in ports]


def node_name(text: str) -> str:
    """Turn BIDS entities into a name that is valid for both Nipype and Graphviz."""
    return re.sub(
        r"[^A-Za-z0-9]", lambda sign: "_" if sign[0] in "-_" else f"_{ord(sign[0])}_", text
    )


def scan_workflow_name(scan: Scan) -> str:
    """The name of a scan's workflow within its person's, such as ``ses_1_task_rest_wf``."""
    return f"{node_name(str(scan).partition('_')[2]) or 'scan'}_wf"
