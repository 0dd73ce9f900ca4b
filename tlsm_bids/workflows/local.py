"""Nipype's MultiProc, made to survive a killed worker and to leave no process behind."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from nipype.pipeline.plugins.multiproc import MultiProcPlugin


class LocalPlugin(MultiProcPlugin):
    """Runs nodes on this machine. `tick` is called at every turn of the scheduler."""

    pool: ProcessPoolExecutor

    def __init__(self, plugin_args: dict[str, Any], tick: Callable[[], None]) -> None:
        super().__init__(plugin_args=plugin_args)
        self._tick = tick
        #: By node name: what stopped it, when it could not say so itself.
        self.crashes: dict[str, BaseException] = {}
        self._names: dict[int, str] = {}
        self._renew_pool()

    def stop(self) -> None:
        """End the workers now, whatever they are doing."""
        for worker in list((self.pool._processes or {}).values()):
            worker.kill()
        self.pool.shutdown(cancel_futures=True)

    def _renew_pool(self) -> None:
        self.pool.shutdown(cancel_futures=True)
        # Forked workers share the libraries that are loaded; elsewhere forking is not safe.
        method = self.plugin_args.get("mp_context", "fork" if sys.platform == "linux" else "spawn")
        context = multiprocessing.get_context(method)
        self.pool = ProcessPoolExecutor(self.processors, context, _start_worker)

    def _submit_job(self, node: Any, updatehash: bool = False) -> int:
        try:
            task: int = super()._submit_job(node, updatehash)
        except BrokenProcessPool:
            self._renew_pool()
            task = super()._submit_job(node, updatehash)
        self._names[task] = node.name
        return task

    def _async_callback(self, args: Future[Any]) -> None:
        """MultiProc's own callback raises when a worker dies, and it then waits for ever."""

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if not future.done():
            return None
        if error := future.exception():
            self.crashes[self._names[taskid]] = error
            return {"result": None, "traceback": [repr(error)], "taskid": taskid}
        return future.result()

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        self._tick()
        super()._send_procs_to_workers(updatehash=updatehash, graph=graph)


def _start_worker() -> None:
    """Leave Ctrl-C to the main process, and end when that process does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
