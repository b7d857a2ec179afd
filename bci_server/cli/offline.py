"""The commands that work on files: `inspect`, `decoders`, `train`, `evaluate` and `compare`."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from bci_server.cli.common import (
    Files,
    Json,
    Montage,
    ParadigmName,
    ReferenceName,
    note,
    print_json,
    print_table,
    progress_bar,
    read,
)
from bci_server.cli.reading import Overruling, reads_files
from bci_server.core.errors import OptionError, listing
from bci_server.core.events import Mode
from bci_server.core.paradigms import load_paradigm
from bci_server.runtime.logs import printable

if TYPE_CHECKING:
    from bci_server.core.signal import Recording

_LAG_WORTH_TELLING_MS = 5

Jobs = Annotated[int | None, typer.Option(help="Local processes; one a core by default.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Spread the work over a Dask cluster.")]


@reads_files
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    montage: Montage = None,
    as_json: Json = False,
    *,
    overruling: Overruling,
) -> None:
    """Show a recording's rate, length, channels and markers."""
    recording = read(file, montage, **overruling)
    info, count = recording.info, len(recording.times)
    if as_json:
        channels = [{"name": channel.name, "type": channel.type} for channel in info.channels]
        markers = [asdict(marker) for marker in recording.markers]
        facts = {"sample_rate": info.sample_rate, "samples": count, "channels": channels, "markers": markers}
        facts |= {"bad_channels": recording.bad_channels, "bad_spans": recording.bad_spans}
        print_json(facts | {"warnings": recording.warnings})
        return
    print(printable(f"{file}: {count} samples at {info.sample_rate:g} Hz ({count / info.sample_rate:.1f} s)"))
    for kind in dict.fromkeys(channel.type for channel in info.channels):
        names = [channel.name for channel in info.channels if channel.type == kind]
        print(printable(f"{len(names)} {kind}: {', '.join(names)}"))
    if recording.bad_channels or recording.bad_spans:
        print(printable(f"marked as bad: {listing(recording.bad_channels)}; spans: {len(recording.bad_spans)}"))
    print(f"{len(recording.markers)} markers")
    if texts := Counter(marker.text[:80] for marker in recording.markers):
        print_table(("marker", "count"), sorted(texts.most_common(60)))


def decoders(
    name: Annotated[str | None, typer.Argument(help="Show this decoder's options.")] = None, as_json: Json = False
) -> None:
    """List the decoders."""
    from bci_server.calibration.catalogue import describe_all_decoders

    known = describe_all_decoders()
    shown = [each for each in known if name in (None, each["name"])]
    if not shown:
        raise OptionError(f"There is no decoder '{name}'. Known: {listing((each['name'] for each in known), 40)}.")
    if as_json:
        print_json(shown)
    elif name is None:
        print_table(("name", "kind", "summary"), ((each["name"], each["kind"], each["summary"]) for each in shown))
        print("`bci-server decoders NAME` shows a decoder's options.")
    else:
        print(shown[0]["summary"])
        rows = (
            (key, each["default"], ", ".join(each.get("choices", ())) or _range(each), each["summary"])
            for key, each in shown[0]["options"].items()
        )
        print_table(("option", "default", "values", "summary"), rows)


def _range(option: dict[str, object]) -> str:
    return f"{option['minimum']} to {option['maximum']}" if "minimum" in option else "true, false"


@reads_files
def train(
    paradigm: ParadigmName,
    out: Annotated[Path, typer.Option(metavar="MODEL.bci", help="The model. Its report goes beside it, as .html.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="Recordings. For SSVEP, auto and fbcca can start with none."),
    ] = None,
    decoder: Annotated[str, typer.Option(help="See `bci-server decoders`.")] = "auto",
    window: Annotated[float | None, typer.Option(metavar="SECONDS", help="The whole task span by default.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A decoder's option.")
    ] = None,
    start_from: Annotated[Path | None, typer.Option(metavar="MODEL.bci", help="The person's earlier model.")] = None,
    user: Annotated[str | None, typer.Option(help="Whose model it is.")] = None,
    montage: Montage = None,
    reference: ReferenceName = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    *,
    overruling: Overruling,
) -> None:
    """Calibrate a model from recordings."""
    task, options = load_paradigm(paradigm), dict(map(_key_and_value, settings or ()))
    _check_target(out, (".bci",))

    from bci_server.calibration import training
    from bci_server.calibration.recipe import make_recipe
    from bci_server.calibration.report import render_report
    from bci_server.calibration.report.verdict import verdict_of
    from bci_server.decoders.parallel import workers
    from bci_server.storage.files import replacing
    from bci_server.storage.model_file import load_model, save_model

    make_recipe(task, decoder, window, options)
    earlier = load_model(start_from) if start_from else None
    recordings = [read(file, montage, reference, **overruling) for file in files or ()]
    with workers(jobs, scheduler), progress_bar() as progress:
        who = user and printable(user)
        model = training.train(
            recordings, task, decoder, window, options, start_from=earlier, user=who, progress=progress
        )
    save_model(model, out)
    with replacing(out.with_suffix(".html")) as page:
        page.write(render_report(model).encode())
    verdict = verdict_of(model)
    for line in (f"{verdict.headline}.", *verdict.advice, f"Wrote {out} and its report, {out.with_suffix('.html')}."):
        print(printable(line))


def _key_and_value(setting: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not equals:
        raise OptionError(f"--set {setting} has no value. Write --set KEY=VALUE.")
    return key.strip(), value


def _check_target(path: Path, suffixes: tuple[str, ...]) -> None:
    """Before the long work, and so that a slip of the hand cannot overwrite a recording."""
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise OptionError(f"--out is '{path}'. Give the name of a file that ends in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise OptionError(f"There is no folder '{path.parent}' to write {path.name} into. Create it first.")


@reads_files
def evaluate(
    model: Annotated[Path, typer.Argument(metavar="MODEL.bci", help="A model.")],
    files: Files,
    mode: Annotated[str, typer.Option(help="fixed, early or continuous.")] = "fixed",
    hop: Annotated[float, typer.Option(help="Seconds between predictions in continuous mode.")] = 0.1,
    learn: Annotated[
        bool, typer.Option("--learn", help="Keep learning from its own decisions. The files are one sitting.")
    ] = False,
    looks: Annotated[bool, typer.Option("--looks", help="With --json: every look at each trial.")] = False,
    montage: Montage = None,
    reference: ReferenceName = None,
    as_json: Json = False,
    *,
    overruling: Overruling,
) -> None:
    """Run a model over recordings, through the code that runs it live."""
    from bci_server.calibration import evaluation
    from bci_server.pipeline.pipeline import check_mode
    from bci_server.storage.model_file import load_model

    if looks and not as_json:
        raise OptionError("--looks adds to the JSON output, which is not asked for. Also give --json.")
    loaded = load_model(model)
    check_mode(loaded, mode, hop)

    def recordings() -> Iterator["Recording"]:
        names = Counter(file.name for file in files)
        for file in files:
            recording = read(file, montage, reference, **overruling)
            name = file.name if names[file.name] == 1 else str(file)
            yield replace(recording, info=replace(recording.info, name=name))

    with progress_bar() as progress:
        result = evaluation.evaluate(loaded, recordings(), cast(Mode, mode), hop, progress, learn=learn, looks=looks)
    for warning in result.warnings:
        note(f"Warning: {warning}")
    if result.accuracy is None:
        markers = listing(repr(each.marker) for each in loaded.paradigm.classes)
        note(f"Warning: no marker names a class of the model ({markers}), so there is no accuracy.")
    if as_json:
        found = asdict(result)
        for trial in () if looks else found["trials"]:
            del trial["looks"]
        print_json(found)
        return
    if mode == "continuous":
        intents = Counter(prediction.intent or "(nothing)" for prediction in result.predictions)
        print_table(("intent", "predictions"), intents.most_common())
    else:
        rows = (
            (
                t.file,
                f"{t.onset:.2f}",
                t.truth or "",
                t.label or f"({t.reason})",
                f"{t.seconds:.2f}",
                f"{t.confidence:.2f}",
            )
            for t in result.trials
        )
        print_table(("file", "onset", "truth", "label", "seconds", "confidence"), rows)
    for each in result.files:
        if each.dropped_channels:
            print(printable(f"{each.file}: went on without {listing(each.dropped_channels)}."))
        if each.lag_ms and abs(each.lag_ms) > _LAG_WORTH_TELLING_MS:
            way = "late" if each.lag_ms > 0 else "early"
            print(printable(f"{each.file}: allowed for markers that are {abs(each.lag_ms):.0f} ms {way}."))
    if learn and result.files:
        print(f"It has learned {result.files[-1].learned} trials. The model file is as it was.")
    if result.accuracy is not None:
        print(f"Accuracy {result.accuracy:.1%}, {result.itr_bits_per_minute:.1f} bits/min")


@reads_files
def compare(
    files: Files,
    paradigm: ParadigmName,
    decoder: Annotated[list[str] | None, typer.Option(help="Repeatable. By default, the main ones that fit.")] = None,
    window: Annotated[list[float] | None, typer.Option(help="In seconds. Repeatable.")] = None,
    person: Annotated[
        str | None, typer.Option(metavar="REGEX", help="The part of a file's path that names its person: 'S\\d+'.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The plot: .png, .svg or .pdf.")] = Path("compare.png"),
    montage: Montage = None,
    reference: ReferenceName = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    *,
    overruling: Overruling,
) -> None:
    """Cross-validate decoders against window lengths: a table and a plot."""
    from bci_server.calibration import comparison
    from bci_server.calibration.report import plots
    from bci_server.decoders.parallel import workers
    from bci_server.storage.files import replacing

    task = load_paradigm(paradigm)
    _check_target(out, (".png", ".svg", ".pdf"))
    people: dict[str, list[Recording]] = {}
    for file in files:
        people.setdefault(_person_of(file, person), []).append(read(file, montage, reference, **overruling))
    with workers(jobs, scheduler), progress_bar() as progress:
        table = comparison.compare(people, task, decoder or (), window or (), progress)
    if as_json:
        print_json([asdict(row) for row in table])
    else:
        windows = list(dict.fromkeys(row.window_seconds for row in table))
        cells = [
            "failed" if row.error else f"{row.accuracy:.1%}  {row.itr_bits_per_minute:3.0f} bits/min" for row in table
        ]
        rows = ((table[at].decoder, *cells[at : at + len(windows)]) for at in range(0, len(table), len(windows)))
        print_table(("decoder", *(f"{each:g} s" for each in windows)), rows)
    for failure in dict.fromkeys(f"{row.decoder} failed. {row.error}" for row in table if row.error):
        note(failure)
    with replacing(out) as image:
        figure = plots.by_window(comparison.curves(table), 1 / len(task.classes))
        image.write(plots.rendered(figure, out.suffix[1:].lower()))
    note(f"Wrote {out}.")


def _person_of(file: Path, pattern: str | None) -> str:
    if pattern is None:
        return "all"
    try:
        found = re.search(pattern, file.as_posix())
    except re.error as error:
        raise OptionError(f"--person '{pattern}' is no regular expression: {error}. Try one like 'S\\d+'.") from error
    if not found:
        raise OptionError(f"--person '{pattern}' matches nothing in '{file}'. Make it match in every file's path.")
    return found[0]
