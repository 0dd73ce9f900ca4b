"""The Nipype interface that runs one of our plain functions as a node."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.interfaces.base import DynamicTraitedSpec, SimpleInterface, TraitedSpec, traits
from nipype.pipeline import engine as pe
from threadpoolctl import threadpool_limits

from tlsm_bids.derivatives.files import replacing
from tlsm_bids.stages.parallel import Allowance, allowing
from tlsm_bids.workflows.signals import Signals

_VALUE = "value.pickle"


@dataclass(frozen=True, repr=False)
class Call:
    """A function, and what a worker needs in order to call it."""

    #: Is given the values of the nodes before it, in order.
    function: Callable[..., Any]
    signals: Signals
    threads: int

    def __deepcopy__(self, memo: Any) -> "Call":
        return self  # Nipype copies every node several times, and this never changes


class _Inputs(DynamicTraitedSpec):
    key = traits.Str(mandatory=True, desc="digest of everything that the value depends on")
    call = traits.Any(nohash=True, mandatory=True)


class _Outputs(TraitedSpec):
    value_file = traits.Str(desc="the function's value, in the work folder")


class Step(SimpleInterface):
    """Calls a function. Values pass between nodes as files, not through the scheduler."""

    input_spec = _Inputs
    output_spec = _Outputs

    def __init__(self, after: int = 0, **inputs: Any) -> None:
        super().__init__(**inputs)
        self._after = after
        for index in range(after):
            self.inputs.add_trait(f"after_{index}", traits.Any(nohash=True))

    def _run_interface(self, runtime: Any) -> Any:
        call: Call = self.inputs.call
        folder = Path(runtime.cwd)
        # One BLAS thread, whatever --nprocs is: the order of its sums changes the last digits.
        with (
            call.signals.watching(folder.name) as report,
            threadpool_limits(1),
            allowing(Allowance(call.threads, report)),
        ):
            earlier = (getattr(self.inputs, f"after_{index}") for index in range(self._after))
            value = call.function(*(pickle.loads(Path(file).read_bytes()) for file in earlier))
            with replacing(folder / _VALUE) as partial:
                partial.write_bytes(pickle.dumps(value))
        self._results["value_file"] = str(folder / _VALUE)
        return runtime


class Steps:
    """Builds a workflow of `Step` nodes in a work folder."""

    def __init__(self, name: str, work_dir: Path) -> None:
        self.workflow = pe.Workflow(name=name, base_dir=str(work_dir))
        self.folder = work_dir / name
        self.signals = Signals(work_dir / f"{name}_signals")
        #: By node name: its share of the progress bar.
        self.weights: dict[str, float] = {}

    def add(
        self,
        name: str,
        function: Callable[..., Any],
        *,
        key: str | None = None,
        after: Sequence[pe.Node] = (),
        mem_mb: float = 300,
        threads: int = 1,
        weight: float = 1,
    ) -> pe.Node:
        """Add a node. With a `key`, Nipype reuses its value for as long as the key stays."""
        call = Call(function, self.signals, threads)
        step = Step(len(after), key=key or "", call=call)
        node = pe.Node(step, name=name, mem_gb=mem_mb / 1024, n_procs=threads)
        node.overwrite = key is None or not (self.folder / name / _VALUE).exists()
        if after:
            links = [
                (earlier, node, [("value_file", f"after_{i}")]) for i, earlier in enumerate(after)
            ]
            self.workflow.connect(links)
        else:
            self.workflow.add_nodes([node])
        self.weights[name] = weight
        return node

    def value(self, name: str) -> Any:
        """What a finished node's function returned."""
        return pickle.loads((self.folder / name / _VALUE).read_bytes())
