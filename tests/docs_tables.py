"""The reference tables of the docs, from the code. `python -m tests.docs_tables` rewrites them."""

import argparse
import inspect
import re
from pathlib import Path

import tlsm_bids
from tlsm_bids import Statistic
from tlsm_bids.analysis import characteristics
from tlsm_bids.analysis.prediction import tables as prediction
from tlsm_bids.cli import tools
from tlsm_bids.cli.command_line import build_parser
from tlsm_bids.cli.options import SECTIONS
from tlsm_bids.core.model import findings
from tlsm_bids.core.model.design import TRAITS
from tlsm_bids.core.stages.options import describe
from tlsm_bids.core.stages.registry import HOOKS, Registry
from tlsm_bids.derivatives.group import columns
from tlsm_bids.reports import cohort_flags, cohort_page

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- From here on, written by `python -m tests.docs_tables`. -->\n"
#: The classes that a plugin subclasses, and those that it gets or gives most often.
CONTRACT = (
    *("Measure", "Filtration", "Kernel", "View", "Statistic", "ViewStatistic", "Predictive"),
    *("Summary", "Evaluator", "Cohort", "Person", "Design", "Extras", "FeatureMap", "Plot"),
    *("LinearModel", "Masks", "RegionSeries", "NetworkKind", "Embedding"),
)


def _table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "".join(
        "| " + " | ".join(c.replace("|", "\\|") for c in line) + " |\n" for line in lines
    )


def options_tables():
    actions, text = build_parser()._option_string_actions, ""
    for title, options in SECTIONS.values():
        rows = []
        for option in options:
            action = actions[option.flag]
            words = option.metavar or "|".join(option.choices)
            words = " ".join(words) if isinstance(words, tuple) else words
            usage = f"{', '.join(action.option_strings)} {words}{'…' * (option.count == '+')}"
            rows.append([f"`{usage.strip()}`", action.help.replace("%%", "%")])
        text += f"\n## {title.capitalize()}\n\n{_table(['Option', 'Meaning'], rows)}"
    return text + "".join(_commands(tools.build_parser(), "tlsm"))


def _commands(parser, words):
    """A section for each command under a parser, at any depth."""
    for group in (a for a in parser._actions if isinstance(a, argparse._SubParsersAction)):
        for choice in group._choices_actions:
            own, name, rows = group.choices[choice.dest], f"{words} {choice.dest}", []
            for action in sorted(own._actions, key=lambda action: bool(action.option_strings)):
                is_shown = action.help not in (None, argparse.SUPPRESS)
                if is_shown and action.dest not in ("help", "verbose", "quiet"):
                    value = action.metavar or "|".join(action.choices or ())
                    usage = f"{', '.join(action.option_strings)} {value}"
                    usage += "…" if action.nargs == "+" else ""
                    rows.append([f"`{usage.strip()}`", action.help % {"default": action.default}])
            yield f"\n## {name}\n\n{choice.help[0].upper()}{choice.help[1:]}.\n"
            yield f"\n{_table(['Argument', 'Meaning'], rows)}" if rows else ""
            yield from _commands(own, name)


def stages_tables():
    entries, text = [entry for entry in Registry.load().entries if entry.source.built_in], ""
    for kind, hook in HOOKS.items():
        stages, options = [], {}
        for stage in (entry.stage_class for entry in entries if entry.kind is kind):
            stages.append([f"`{stage.name}`", inspect.getdoc(stage).splitlines()[0]])
            if kind is Statistic:
                stages[-1] += [
                    ", ".join(t for t in TRAITS if t in stage.accepts),
                    f"{stage.permutations:,}",
                ]
            for option in describe(stage):
                options.setdefault(option, []).append(stage.name)
        heading = ["Name", "What it is", "Accepts", "Draws"][: len(stages[0])]
        text += f"\n## {hook.removeprefix('tlsm_').capitalize()}\n\n{_table(heading, stages)}"
        rows = [
            [f"`{name}={default}`", values, ", ".join(owners), words]
            for (name, values, default, words), owners in options.items()
        ]
        text += f"\n{_table(['Option', 'Values', 'Of', 'Meaning'], rows)}" if rows else ""
    return text


def _plain(text):
    return " ".join(text.replace("``", "`").split())


def _opening(thing):
    """The first paragraph of a docstring."""
    return _plain((inspect.getdoc(thing) or "").partition("\n\n")[0])


def _listed(thing, section):
    """A row for each entry in a section of a NumPy docstring, with its default if it has one."""
    found = re.search(rf"^{section}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(thing), re.S | re.M)
    for names, kind, words in re.findall(
        r"^(\S[^:\n]*?)(?: : (.*))?$((?:\n +.*)*)", found[1] if found else "", re.M
    ):
        default = re.search(r"default (.*)", kind)
        words += f" The default is `{default[1]}`." if default else ""
        yield [", ".join(f"`{name}`" for name in names.split(", ")), _plain(words)]


def _attributes(kind):
    """A row for each annotated attribute in a class's own source, with its `#:` comment."""
    source = re.sub(r'""".*?"""', "", inspect.getsource(kind), flags=re.S)
    for comment, name in re.findall(r"^((?:    #: .*\n)*)    ([a-z]\w*): ", source, re.M):
        yield [f"`{name}`", _plain(comment.replace("#:", ""))]


def _members(kind, with_methods=True):
    """A section on a class: its attributes, and then its own methods and properties."""
    rows = [*_listed(kind, "Parameters"), *_listed(kind, "Attributes")]
    named = "".join(name for name, _ in rows)
    rows += [row for row in _attributes(kind) if row[0] not in named]
    for name, member in vars(kind).items() if with_methods else ():
        if not name.startswith("_") and inspect.isfunction(member):
            arguments = ", ".join(list(inspect.signature(member).parameters)[1:])
            rows.append([f"`{name}({arguments})`", _opening(member)])
        elif not name.startswith("_") and type(member).__name__.endswith("property"):
            rows.append([f"`{name}`", _opening(member)])
    text = f"\n### {kind.__name__}\n\n{_opening(kind)}\n"
    if explained := [row for row in rows if row[1]]:
        text += f"\n{_table(['Member', 'Meaning'], explained)}"
    if bare := [name for name, words in rows if not words]:
        text += f"\nIt {'also has' if explained else 'has'} {', '.join(bare)}.\n"
    return text


def python_tables():
    text = "\n## Arguments\n"
    for name in ("compare_networks", "map_lesions", "diagrams", "compare", "load"):
        function = getattr(tlsm_bids, name)
        table = _table(["Argument", "Meaning"], _listed(function, "Parameters"))
        text += f"\n### {name}\n\n{_opening(function)}\n\n{table}"
    kinds = (tlsm_bids.Outcome, tlsm_bids.Diagram, tlsm_bids.SavedStudy, tlsm_bids.SavedAnalysis)
    return text + "\n## What the functions return\n" + "".join(map(_members, kinds))


def contract_tables():
    return "\n## The contract\n" + "".join(_members(getattr(tlsm_bids, n)) for n in CONTRACT)


def columns_tables():
    quality = {name: column.description for name, column in cohort_flags.COLUMNS.items()}
    tables = {
        "results.tsv": columns.RESULTS,
        "participants.tsv": columns.PARTICIPANTS,
        "characteristics.tsv": characteristics.COLUMNS,
        "participants_qc.tsv": cohort_page._TEXT | quality,
        "Tables of a prediction": prediction._MODELS,
        "Other tables": columns._OTHERS,
    }
    text = ""
    for title, described in tables.items():
        rows = [[f"`{name}`", words.replace("<", "&lt;")] for name, words in described.items()]
        text += f"\n## {title}\n\n{_table(['Column', 'Meaning'], rows)}"
    parts = [own for own in vars(findings).values() if hasattr(own, "__dataclass_fields__")]
    parts.sort(key=lambda own: own is not findings.Finding)
    sections = (_members(kind, with_methods=False) for kind in parts)
    return text + "\n## The fields of a finding\n" + "".join(sections)


def pages():
    """Each page with what it should hold."""
    for name, tables in {
        "options.md": options_tables,
        "stages.md": stages_tables,
        "columns.md": columns_tables,
        "python.md": python_tables,
        "plugins.md": contract_tables,
    }.items():
        yield DOCS / name, (DOCS / name).read_text("utf-8").partition(MARK)[0] + MARK + tables()


if __name__ == "__main__":
    for path, content in pages():
        path.write_text(content, "utf-8")
