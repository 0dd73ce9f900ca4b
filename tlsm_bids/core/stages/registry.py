"""Finds and loads the plugins, and holds every stage that they offer, by kind and name."""

import dataclasses
import functools
import hashlib
import re
import sys
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar, get_args

import pluggy

from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.design import TRAITS
from tlsm_bids.core.model.errors import MissingInputError, PluginError, UsageError, nearest
from tlsm_bids.core.model.network_names import without_network
from tlsm_bids.core.stages import hooks, options
from tlsm_bids.core.stages.contracts import Filtration, Kernel, Measure, Stage, Statistic, Summary
from tlsm_bids.core.stages.views import KernelView, Places, Shows, Source, View, ViewStatistic

S = TypeVar("S", bound=Stage)

HOOKS: Mapping[type[Stage], str] = {
    Measure: "tlsm_measures",
    Filtration: "tlsm_filtrations",
    Kernel: "tlsm_kernels",
    View: "tlsm_views",
    Statistic: "tlsm_statistics",
    Summary: "tlsm_summaries",
}


@dataclass(frozen=True)
class PluginSource:
    """A plugin that has not been imported yet."""

    #: Where it comes from, in words.
    origin: str
    load: Callable[[], object]
    built_in: bool = False
    #: Whether the user named it with ``--plugin``.
    is_file: bool = False

    def algorithm_version(self, stage: str) -> int:
        """The version of a built-in stage's algorithm."""
        return int(vars(self.load())["ALGORITHM_VERSIONS"][stage])


@dataclass(frozen=True)
class Entry:
    """A stage class and the plugin that offers it."""

    kind: type[Stage]
    stage_class: type[Any]
    source: PluginSource


@dataclass(frozen=True)
class Registry:
    """The stages on offer, and a warning for each plugin that could not be loaded."""

    entries: tuple[Entry, ...]
    warnings: tuple[str, ...] = ()
    #: The files and folders that it was loaded with.
    paths: tuple[Path, ...] = ()
    #: The warnings about those of `paths` that failed to load.
    failures: tuple[str, ...] = ()

    @classmethod
    def load(cls, paths: Sequence[Path] = ()) -> "Registry":
        """Load the installed plugins and those in `paths`, one by one."""
        entries: dict[tuple[type[Stage], str], Entry] = {}
        warnings, failures = [], []
        for source in find_plugins(paths):
            try:
                offered = _offered_by(source)
            except (Exception, SystemExit) as error:
                cause = f"{type(error).__name__}: {error}"
                if source.built_in:
                    raise PluginError(
                        f"The built-in stages failed to load ({cause}). Reinstall tlsm-bids."
                    ) from error
                warnings.append(f"The plugin {source.origin} failed to load ({cause}).")
                if source.is_file:
                    failures.append(warnings[-1])
                continue
            for entry in offered:
                name = entry.stage_class.name
                first = entries.setdefault((entry.kind, name), entry)
                may_replace = entry.kind is Statistic and name in defaults.REPLACEABLE_TESTS
                if first.source.built_in and not source.built_in and may_replace:
                    entries[entry.kind, name] = entry
                    warnings.append(
                        f"The test {name!r} is {source.origin}'s, not the built-in one."
                    )
                elif first.stage_class is not entry.stage_class:
                    raise UsageError(
                        f"Two plugins offer a {entry.kind.__name__.lower()} named "
                        f"{name!r}: {first.source.origin} and {source.origin}. "
                        "Rename one, or remove one plugin."
                    )
        return cls(tuple(entries.values()), tuple(warnings), tuple(paths), tuple(failures))

    def build(self, kind: type[S], spec: str) -> S:
        """The stage that ``name[:key=value,...]`` specifies."""
        return self.with_views(options.build(self.entry(kind, spec).stage_class, spec))

    def with_views(self, stage: S) -> S:
        """The stage, able to find this registry's views if it takes any."""
        if isinstance(stage, ViewStatistic):
            return dataclasses.replace(stage, _find_view=self.view)
        return stage

    def view(self, spec: str) -> View:
        """The view that a specification names, or else the kernel as a view."""
        spec = without_network(spec)
        name = spec.partition(":")[0].strip()
        views, kernels = (
            [entry.stage_class.name for entry in self.entries if entry.kind is kind]
            for kind in (View, Kernel)
        )
        if name not in views + kernels:
            hint = " ".join([nearest(name, views + kernels), *self.warnings])
            raise UsageError(f"There is no view and no kernel named {name!r}. {hint}")
        return self.build(View, spec) if name in views else KernelView(self.build(Kernel, spec))

    def entry(self, kind: type[Stage], spec: str) -> Entry:
        """The entry that a specification names."""
        name = spec.partition(":")[0].strip()
        known = {entry.stage_class.name: entry for entry in self.entries if entry.kind is kind}
        if name not in known:
            hint = " ".join([nearest(name, known), *self.warnings])
            raise UsageError(f"There is no {kind.__name__.lower()} named {name!r}. {hint}")
        return known[name]

    def origin(self, stage: Stage) -> str:
        """Where a stage that this registry built comes from."""
        return next(e.source.origin for e in self.entries if e.stage_class is type(stage))

    def used_by(self, stage: Stage) -> list[tuple[type[Stage], str]]:
        """The stages that `stage` uses, directly or through each other."""
        found = list(dict.fromkeys(getattr(stage, "other_stages", ())))
        for kind, spec in found:  # the list grows as it is walked
            further = getattr(self.build(kind, spec), "other_stages", ())
            found += [pair for pair in further if pair not in found]
        return found

    def fingerprint(self, kind: type[Stage], spec: str) -> str:
        """Text that changes with the options or the algorithm of a stage, or of one that it uses.

        A built-in stage's algorithm has a version. Of any other, the source is digested.
        """
        used = self.used_by(self.build(kind, spec))
        return "; ".join(self._own_fingerprint(*pair) for pair in [(kind, spec), *used])

    def _own_fingerprint(self, kind: type[Stage], spec: str) -> str:
        entry = self.entry(kind, spec)
        complete = options.specification(self.build(kind, spec), complete=True)
        if entry.source.built_in:
            return f"{complete} {entry.source.algorithm_version(entry.stage_class.name)}"
        modules = [base.__module__ for base in entry.stage_class.__mro__]
        own = [name for name in modules if name.partition(".")[0] not in ("builtins", "tlsm_bids")]
        version = "" if entry.source.is_file else entry.source.origin
        return f"{complete} {version} {source_digest(own)}"


def source_digest(module_names: Iterable[str]) -> str:
    """A digest of the source of the top-level packages, or files, that hold these modules."""
    digest = hashlib.sha256()
    for name in sorted({name.partition(".")[0] for name in module_names}):
        module = sys.modules[name]
        folders = [Path(folder) for folder in getattr(module, "__path__", ())]
        files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
        if not folders and getattr(module, "__file__", None):
            files = [Path(str(module.__file__))]
        for file in files:
            digest.update(file.read_bytes())
    return digest.hexdigest()


def find_plugins(paths: Sequence[Path]) -> list[PluginSource]:
    """The built-ins, the other installed plugins, then the files and folders in `paths`."""
    files = [file for path in paths for file in _python_files(path)]
    named = [
        PluginSource(str(file), functools.partial(_import_file, file), is_file=True)
        for file in dict.fromkeys(files)
    ]
    return [*_installed(), *named]


_BUILT_IN = "tlsm_plugins"


@functools.cache
def _installed() -> tuple[PluginSource, ...]:
    sources = []
    for point in metadata.entry_points(group=hooks.GROUP):
        package = f"{point.dist.name} {point.dist.version}" if point.dist else point.value
        built_in = point.value == _BUILT_IN
        sources.append(PluginSource("built in" if built_in else package, point.load, built_in))
    return tuple(sorted(sources, key=lambda source: (not source.built_in, source.origin)))


def _python_files(path: Path) -> list[Path]:
    if not path.exists():
        raise MissingInputError(f"--plugin {path} does not exist. Give a .py file or a folder.")
    files = sorted(path.glob("[!_.]*.py")) if path.is_dir() else [path]
    if path.is_dir() and (path / "__init__.py").exists():
        files = [path / "__init__.py"]
    if not files or files[0].suffix != ".py":
        raise UsageError(f"--plugin {path} is neither a .py file nor a folder that holds one.")
    return [file.resolve() for file in files]


def _import_file(file: Path) -> types.ModuleType:
    name = "tlsm_file_" + hashlib.sha256(bytes(file)).hexdigest()[:12]
    for loaded in [loaded for loaded in sys.modules if loaded.partition(".")[0] == name]:
        del sys.modules[loaded]
    module = types.ModuleType(name)
    module.__file__ = str(file)
    if file.name == "__init__.py":
        module.__path__ = [str(file.parent)]
    sys.modules[name] = module
    # Compiled from source, since cached bytecode can miss an edit made within a second.
    exec(compile(file.read_bytes(), file, "exec"), module.__dict__)
    return module


def _offered_by(source: PluginSource) -> list[Entry]:
    # A manager for each plugin, so that one broken plugin cannot take the others with it.
    manager = pluggy.PluginManager(hooks.GROUP)
    manager.add_hookspecs(hooks)
    manager.register(source.load())
    manager.check_pending()
    entries = [
        Entry(kind, stage_class, source)
        for kind, hook in HOOKS.items()
        for classes in getattr(manager.hook, hook)()
        for stage_class in classes
    ]
    if not entries:
        raise TypeError("it offers no stage; mark its hooks with @tlsm_bids.hookimpl")
    for entry in entries:
        _check(entry.kind, entry.stage_class)
    return entries


def _check(kind: type[Stage], stage_class: Any) -> None:
    if not (isinstance(stage_class, type) and issubclass(stage_class, kind)):
        raise TypeError(f"{stage_class!r} is not a subclass of tlsm_bids.{kind.__name__}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", getattr(stage_class, "name", "")):
        raise TypeError(f"{stage_class.__name__} needs a `name` of letters, digits, - and _")
    fields = {field.name for field in dataclasses.fields(stage_class)}
    declared = {k for k, v in vars(stage_class).items() if isinstance(v, dataclasses.Field)}
    if declared - fields:
        raise TypeError(f"{stage_class.__name__} must be a @dataclass(frozen=True)")
    if issubclass(stage_class, View):
        _check_view(stage_class)
    unknown = set(getattr(stage_class, "accepts", ())) - set(TRAITS)
    if unknown:
        raise TypeError(f"{stage_class.__name__}.accepts has {sorted(unknown)}, not in {TRAITS}")


def _check_view(view: type[View]) -> None:
    """Raise TypeError if a view declares something that the core does not know."""
    allowed = {
        "reads": get_args(Source),
        "lies_on": (*get_args(Places), None),
        "shows": (*get_args(Shows), None),
    }
    for name, values in allowed.items():
        if getattr(view, name) not in values:
            raise TypeError(f"{view.__name__}.{name} is {getattr(view, name)!r}, not in {values}")
