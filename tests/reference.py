"""Makes docs/python-reference.md from the docstrings: `make reference`."""

import inspect
import re
import textwrap
from dataclasses import fields, is_dataclass
from pathlib import Path

import bci_server as bci
from bci_server import client
from bci_server.calibration.evaluation import Evaluation, TrialResult

PAGE = Path(__file__).parents[1] / "docs/python-reference.md"
_OPENING = """# Python reference

Every name in the first four sections is at the top level: `import bci_server as bci`, then `bci.train`. The last
section's are in `bci_server.client`. [Working in Python](python.md) shows them in use. This page is made from the
docstrings by `make reference`.
"""
_SECTIONS = {
    "Recordings": [bci.read_recording, bci.simulate_recording, bci.load_paradigm, bci.Recording],
    "Models": [bci.train, bci.evaluate, bci.compare, bci.save_model, bci.load_model, bci.render_report, bci.Model],
    "Estimator and speller": [bci.Classifier, bci.Speller],
    "Client and errors": [bci.Client, bci.BciError],
    "What a client hands out": [client.Headset, client.Calibration, client.EventStream, client.Drive],
}
_RESULTS = {bci.evaluate: [Evaluation, TrialResult]}
_MADE_BY_USERS = (bci.Classifier, bci.Speller, bci.Client)
_INTERNAL_MEMBERS = (bci.Model,)


def _call(name, function):
    """Without the annotations, which an editor shows."""
    signature = inspect.signature(function)
    given = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    text = f"{name}{signature.replace(parameters=given, return_annotation=signature.empty)}"
    return re.sub(r"<function (\w+) at \w+>", r"\1", text).replace("'", '"')  # as ruff formats the page


def _text(thing):
    """The docstring, with its `Args:` as a table."""
    body, _, arguments = (inspect.getdoc(thing) or "").partition("\nArgs:\n")
    rows = re.findall(r"^    (\w+): (.*(?:\n        .*)*)", arguments, re.MULTILINE)
    table = [f"| `{name}` | {' '.join(text.split())} |" for name, text in rows]
    return [body.strip(), *(["\n".join(["| argument | meaning |", "|---|---|", *table])] if rows else [])]


def _fields(kind):
    return f"`{kind.__name__}` has {', '.join(f'`{each.name}`' for each in fields(kind))}."


def _members(kind):
    """Those that are public, ours and documented."""
    rows = []
    for owner in (each for each in kind.__mro__ if each.__module__.startswith("bci_server")):
        for name, member in vars(owner).items():
            function = member.fget if isinstance(member, property) else member
            if not name.startswith("_") and inspect.isfunction(function) and function.__doc__:
                call = name if isinstance(member, property) else _call(name, function)
                rows.append(f"| `{call}` | {' '.join(function.__doc__.split())} |")
    return ["\n".join(["| member | meaning |", "|---|---|", *rows])] if rows else []


def _entry(thing):
    parts = [f"### `{thing.__name__}`"]
    if inspect.isfunction(thing) or thing in _MADE_BY_USERS:
        parts.append(f"```python\n{textwrap.fill(_call(thing.__name__, thing), 116, subsequent_indent='    ')}\n```")
    parts += _text(thing) + [_fields(each) for each in _RESULTS.get(thing, ())]
    if inspect.isclass(thing) and thing not in _INTERNAL_MEMBERS:
        parts += ([_fields(thing)] if is_dataclass(thing) else []) + _members(thing)
    return parts


def page():
    assert {getattr(bci, name) for name in bci.__all__} <= {each for things in _SECTIONS.values() for each in things}
    parts = [_OPENING.strip()]
    for title, things in _SECTIONS.items():
        parts += [f"## {title}", *(part for thing in things for part in _entry(thing))]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
