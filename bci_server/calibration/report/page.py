"""The calibration report: one page that loads nothing."""

import base64
from collections.abc import Iterable, Iterator
from html import escape
from typing import Any

from matplotlib.figure import Figure

from bci_server.calibration.report import plots
from bci_server.calibration.report.verdict import verdict_of
from bci_server.core.errors import ModelError
from bci_server.pipeline.model import Model

_STYLE = """
:root { color-scheme: light dark; --line: #8884; --good: #15803d; --fair: #b45309; --poor: #dc2626; }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 0 auto; padding: 1.5rem; }
p, td { overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin: 0; } h2 { font-size: 1.1rem; margin: 0 0 .3rem; }
p, ul { margin: .3rem 0; } .note, dt { opacity: .72; font-size: .9rem; }
.verdict { border: 1px solid var(--line); border-left: 6px solid var(--grade); border-radius: 8px; }
.verdict { padding: 1rem; margin: 1rem 0; }
.verdict h2 { font-size: 1.4rem; color: var(--grade); }
.good { --grade: var(--good); } .fair { --grade: var(--fair); } .poor { --grade: var(--poor); }
dl { display: flex; flex-wrap: wrap; gap: .6rem 2.2rem; } dd { margin: 0; font-size: 1.35rem; font-weight: 600; }
main { display: grid; grid-template-columns: 1fr 1fr; gap: 1rem; }
section { border: 1px solid var(--line); border-radius: 8px; padding: 1rem; } .wide { grid-column: 1 / -1; }
img { width: 100%; border-radius: 4px; }
th { text-align: left; vertical-align: top; padding-right: 1.5rem; white-space: nowrap; font-weight: 500; }
@media (max-width: 44rem) { main { grid-template-columns: 1fr; } }
"""


def render_report(model: Model) -> str:
    try:
        return _page(model)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise ModelError(f"The report's data in this model is damaged ({error!r:.100}). Train it again.") from error


def _page(model: Model) -> str:
    verdict, details = verdict_of(model), model.details
    subtitle = [model.paradigm.name or model.paradigm.kind, details["decoder"], details["user"], details["created"]]
    advice = "".join(f"<p>{escape(line)}</p>" for line in verdict.advice)
    figures = "".join(f"<div><dt>{k}</dt><dd>{v}</dd></div>" for k, v in _headline_figures(details["scores"]))
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Calibration report</title><style>{_STYLE}</style></head><body>
<h1>Calibration report</h1><p class="note">{escape(" · ".join(filter(None, subtitle)))}</p>
<div class="verdict {verdict.grade}"><h2>{verdict.headline}</h2>{advice}</div>
<dl>{figures}</dl>
<main>{"".join(_plots(model))}<section class="wide"><h2>The model</h2>{_table(_facts(model))}</section></main>
<p class="note">Every score is cross-validated: each trial was decoded by a model that had not seen it. Thresholds are
chosen on those same scores, so the figures for early stopping and continuous control lean to the hopeful.</p>
</body></html>"""


def _headline_figures(scores: dict[str, Any]) -> Iterator[tuple[str, str]]:
    early, continuous = scores["early"], scores["continuous"]
    for name, value, form in (
        ("Accuracy", scores["accuracy"], "{:.0%}"),
        ("Bits/min", scores["itr_bits_per_minute"], "{:.0f}"),
        ("Accuracy, stopping early", early.get("accuracy"), "{:.0%}"),
        ("Signal used", early.get("seconds"), "{:.2f} s"),
        ("Bits/min, stopping early", early.get("itr_bits_per_minute"), "{:.0f}"),
        ("Right commands", continuous.get("right_commands"), "{:.0%}"),
        ("Wrong commands", continuous.get("wrong_commands"), "{:.0%}"),
        ("False commands a minute", continuous.get("false_commands_per_minute"), "{:.2f}"),
    ):
        if value is not None:
            yield name, form.format(value)


def _section(title: str, note: str, figure: Figure, wide: bool = False) -> str:
    image = base64.b64encode(plots.rendered(figure)).decode()
    return (
        f'<section class="{"wide" if wide else ""}"><h2>{title}</h2><p class="note">{escape(note)}</p>'
        f'<img alt="{title}" src="data:image/png;base64,{image}"></section>'
    )


def _plots(model: Model) -> Iterator[str]:
    data, scores = model.details["report"], model.details["scores"]
    findings = data["findings"]
    if "by_window" in data:
        figure = plots.by_window({model.details["decoder"]: data["by_window"]}, scores["chance"])
        yield _section("Accuracy and ITR against window length", "What a shorter window would cost.", figure, True)
        figure = plots.confusion(data["confusion"], model.paradigm.labels)
        yield _section("Confusion matrix", "Which classes are taken for which.", figure)
    if bins := scores["early"].get("reliability"):
        note = "On the dotted line, probabilities mean what they say. Numbers count decisions."
        yield _section("Reliability", note, plots.reliability(bins))
    if "spectra" in data:
        figure = plots.curves(data["spectra"], "Frequency (Hz)", "Power (dB µV²/Hz)")
        yield _section("Spectra", "Of up to six classes, over the model's channels, with the mains notched.", figure)
        note, unit = (
            ("The mean response to each target.", "µV")
            if model.paradigm.phase_locked
            else ("Each class's band power against all trials, where it differs most.", "dB")
        )
        yield _section("Temporal patterns", note, plots.curves(data["courses"], "After the marker (s)", unit))
        own = findings.get("spatial_patterns")
        maps = (own, data["channels"]) if own else (data["scalp"], model.decoder.task.channels)
        yield _section("Spatial patterns", "Where on the head the signal comes from.", plots.scalp_maps(*maps), True)
    if picked := findings.get("selection"):
        note = f"In the order picked: {', '.join(picked['channels'])}."
        figure = plots.selection(picked["channels"], picked["accuracy"], data["channels"])
        yield _section("Selected electrodes", note, figure, True)


def _facts(model: Model) -> Iterator[tuple[str, object]]:
    task, details = model.decoder.task, model.details
    yield "Channels", ", ".join(task.channels)
    yield "Bad channels", "; ".join(f"{name} {why}" for name, why in details["bad_channels"].items()) or "none"
    yield "Reference", model.reference if isinstance(model.reference, str) else ", ".join(model.reference)
    yield "Window", f"{task.window_seconds:g} s at {task.sample_rate:g} Hz"
    yield "Mains notch", " and ".join(f"{hz:g} Hz" for hz in model.notches) or "none needed"
    if (delay := details["report"].get("delay_seconds")) is not None:
        yield "Response delay", f"about {delay * 1000:.0f} ms after the marker"
    if eyes := details["report"].get("eyes"):
        yield "Near the eyes alone", f"{eyes['accuracy']:.0%} right, from {', '.join(eyes['channels'])}"
    yield "Trials", _pairs(details["trials"])
    yield "Options", _pairs(details["options"])
    yield "Chosen in training", _pairs(details["chosen"]) or "nothing"


def _pairs(values: dict[str, Any]) -> str:
    return "; ".join(f"{key}: {_worded(value)}" for key, value in values.items())


def _worded(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_worded, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _table(rows: Iterable[tuple[str, object]]) -> str:
    return f"<table>{''.join(f'<tr><th>{name}</th><td>{escape(str(value))}</td></tr>' for name, value in rows)}</table>"
