"""The commands that speak LSL: `streams`, `simulate`, `replay` and `doctor`."""

import threading
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from bci_server.cli.common import (
    Json,
    LslPeers,
    LslScope,
    Montage,
    ParadigmName,
    Scope,
    note,
    print_json,
    print_table,
    progress_bar,
    read,
    until_interrupted,
)
from bci_server.cli.reading import Overruling, reads_files
from bci_server.runtime.logs import printable

Name = Annotated[str | None, typer.Option(help="The stream's name. Markers go to NAME-Markers.")]


def _configure(scope: Scope | None, peers: list[str] | None) -> None:
    from bci_server.acquisition.lsl import configure

    configure(None if scope is None else "lan" if scope is Scope.lan else "machine", peers or ())


def streams(as_json: Json = False, lsl_scope: LslScope = None, lsl_peer: LslPeers = None) -> None:
    """List the LSL streams in reach."""
    from bci_server.acquisition.discovery import list_streams, scope_hint

    _configure(lsl_scope, lsl_peer)
    found = list_streams()
    if as_json:
        print_json([asdict(stream) for stream in found])
    elif found:
        rows = (
            (s.name, s.type, s.channels, f"{s.sample_rate:g}", s.amplifier or "", s.hostname, s.source_id)
            for s in found
        )
        print_table(("name", "type", "channels", "Hz", "amplifier", "host", "source_id"), rows)
    else:
        print(f"No stream is in reach. {scope_hint()}")


def simulate(
    amplifier: Annotated[str, typer.Option(help="biosemi or brainamp.")] = "biosemi",
    paradigm: ParadigmName = "ssvep-4",
    name: Name = None,
    channels: Annotated[int | None, typer.Option(help="Electrodes: 64 on a BioSemi, 32 on a BrainAmp.")] = None,
    sample_rate: Annotated[float | None, typer.Option(help="In Hz.")] = None,
    rest_seconds: Annotated[float, typer.Option(help="Between trials.")] = 1.0,
    person: Annotated[int, typer.Option(min=0, help="Each number is another head.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="For the noise and the trials' order.")] = 0,
    loose: Annotated[str | None, typer.Option(metavar="ELECTRODE", help="Have this one come loose.")] = None,
    lag: Annotated[float, typer.Option(metavar="MS", help="Have every marker be this late.")] = 0.0,
    fidgeting: Annotated[bool, typer.Option("--fidgeting", help="Move the jaw and the head now and then.")] = False,
    lsl_scope: LslScope = None,
    lsl_peer: LslPeers = None,
) -> None:
    """Stream a simulated person who does cued trials, with their markers, until Ctrl-C.

    While the console's guide or the practice page runs on this stream, the person follows its cues instead.
    """
    from bci_server.acquisition.outlets import OPEN_TO_ALL
    from bci_server.core.paradigms import load_paradigm
    from bci_server.simulation.amplifier import SimulatedAmplifier, run_trials
    from bci_server.simulation.cues import Cue, follow_cues
    from bci_server.simulation.disturbances import Disturbances

    _configure(lsl_scope, lsl_peer)
    device = SimulatedAmplifier(
        load_paradigm(paradigm),
        amplifier,
        name=name,
        channels=channels,
        sample_rate=sample_rate,
        person=person,
        seed=seed,
    )
    device.disturb(Disturbances(loose, lag, fidgeting))
    montage = f" Connect it with montage {device.montage}." if device.montage else ""
    print(f"Simulating '{device.name}' at {device.sample_rate:g} Hz; markers are on '{device.name}-Markers'.{montage}")
    note(OPEN_TO_ALL)

    def obey(cue: Cue, onset: float) -> None:
        # The page sends its own marker, which is late if the response is early.
        device.attend(cue.label, onset - lag / 1000, cue.seconds, cue.paradigm)
        print(printable(f"guided: {cue.label or 'waiting for a cue'}"))

    stop, guided = until_interrupted(), threading.Event()
    threads = [
        threading.Thread(target=device.run, args=(stop,)),
        threading.Thread(target=follow_cues, args=(device.source_id, obey, guided, stop)),
    ]
    for thread in threads:
        thread.start()
    try:
        run_trials(
            device,
            stop,
            lambda task, _: print(printable(f"cue {task.label}")),
            rest_seconds=rest_seconds,
            seed=seed,
            guided=guided,
        )
    finally:
        stop.set()
        for thread in threads:
            thread.join()


@reads_files
def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    name: Name = None,
    speed: Annotated[float, typer.Option(help="Times real time.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    wait: Annotated[bool, typer.Option(help="Begin only when somebody connects, so that they miss nothing.")] = True,
    montage: Montage = None,
    lsl_scope: LslScope = None,
    lsl_peer: LslPeers = None,
    *,
    overruling: Overruling,
) -> None:
    """Play a recording as LSL streams, signal and markers."""
    from bci_server.acquisition.outlets import OPEN_TO_ALL
    from bci_server.acquisition.replay import Replay

    _configure(lsl_scope, lsl_peer)
    player = Replay(read(file, montage, **overruling), name=name or file.stem, speed=speed, loop=loop)
    stop = until_interrupted()
    print(printable(f"Replaying as '{player.name}', with markers on '{player.name}-Markers'."))
    note(OPEN_TO_ALL)
    if wait:
        note("Waiting for a consumer (--no-wait begins at once).")
        while not (stop.is_set() or player.wait_for_consumer(0.2)):
            pass
    with progress_bar() as progress:
        player.run(stop, progress)


def doctor(as_json: Json = False, lsl_scope: LslScope = None, lsl_peer: LslPeers = None) -> None:
    """Say why no stream shows: liblsl, configuration, scope, ports."""
    from bci_server.acquisition.doctor import diagnose

    if lsl_scope or lsl_peer:  # otherwise a broken configuration file is one of the findings
        _configure(lsl_scope, lsl_peer)
    findings = diagnose()
    if as_json:
        print_json([asdict(finding) for finding in findings])
    else:
        print_table(("check", "result", "detail"), ((f.name, "ok" if f.ok else "PROBLEM", f.detail) for f in findings))
