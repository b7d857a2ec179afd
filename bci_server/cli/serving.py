"""`serve` and `demo`."""

import socket
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from bci_server.cli.common import LslPeers, LslScope

Host = Annotated[str | None, typer.Option(help="127.0.0.1 by default. Any other than loopback needs a token.")]
Port = Annotated[int | None, typer.Option(help="8000 by default; 0 takes a free one.")]
_DEFAULT_PORT = 8000


def serve(
    host: Host = None,
    port: Port = None,
    data_dir: Annotated[Path | None, typer.Option(help="Where models and calibrations are kept.")] = None,
    config: Annotated[Path | None, typer.Option(help="A TOML file of settings, and of headsets to bring up.")] = None,
    token_file: Annotated[Path | None, typer.Option(help="Holds the token. Or set BCI_SERVER_TOKEN.")] = None,
    allow_origin: Annotated[list[str] | None, typer.Option(help="A site whose pages may use it. Repeatable.")] = None,
    allow_host: Annotated[list[str] | None, typer.Option(help="A name by which it is reached. Repeatable.")] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="A PEM certificate, to serve HTTPS.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="The certificate's key.")] = None,
    max_linear: Annotated[float | None, typer.Option(help="The drive's top speed in m/s; 0.5 by default.")] = None,
    max_angular: Annotated[float | None, typer.Option(help="Its top turning speed in rad/s; 0.8 by default.")] = None,
    ramp_seconds: Annotated[float | None, typer.Option(help="From standing to top speed; 1 by default.")] = None,
    lsl_scope: LslScope = None,
    lsl_peer: LslPeers = None,
    log_level: Annotated[str | None, typer.Option(help="debug, info, warning or error.")] = None,
    log_format: Annotated[str | None, typer.Option(help="json, text, or auto: text on a terminal.")] = None,
) -> None:
    """Run the server."""
    from bci_server.api import server
    from bci_server.runtime.settings import load_settings

    flags = {
        "host": host,
        "port": port,
        "data_dir": data_dir,
        "token_file": token_file,
        "allowed_origins": allow_origin or None,
        "allowed_hosts": allow_host or None,
        "tls_cert": tls_cert,
        "tls_key": tls_key,
        "max_linear": max_linear,
        "max_angular": max_angular,
        "ramp_seconds": ramp_seconds,
        "lsl_scope": lsl_scope and lsl_scope.value,
        "lsl_peers": lsl_peer or None,
        "log_level": log_level,
        "log_format": log_format,
    }
    server.serve(load_settings(flags, config), lambda address: print(f"The console is at {address}"))


def demo(
    host: Host = None,
    port: Port = None,
    data_dir: Annotated[Path | None, typer.Option(help="By default, a folder that is removed afterwards.")] = None,
) -> None:
    """Run the server with a simulated person, who spells through EEG, LSL and the decoder."""
    print("Starting a simulated person on a simulated BioSemi amplifier …")
    from bci_server.api import server
    from bci_server.engine.demo import Demo
    from bci_server.runtime.settings import load_settings

    def ready(address: str) -> None:
        print(f"The console is at {address} (Ctrl-C stops the demo)")

    with tempfile.TemporaryDirectory(prefix="bci-demo-") as scratch:
        settings = load_settings({"host": host, "port": port, "data_dir": data_dir or scratch, "headsets": []})
        if "port" not in settings.model_fields_set and not _is_free(_DEFAULT_PORT):
            settings.port = 0
        if "log_level" not in settings.model_fields_set:
            settings.log_level = "warning"
        server.serve(settings, ready, lambda engine: Demo(engine, _show_decision))


def _is_free(port: int) -> bool:
    with suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True
    return False


def _show_decision(wanted: str | None, decision: dict[str, Any]) -> None:
    text = "" if decision["text"] is None else f"  text '{decision['text'][-24:]}'"
    if wanted is None:
        print(f"looking away  attending {decision.get('attending', 0):.2f}{text}")
        return
    if decision["label"] is None:
        print(f"wanted {wanted:5}  no decision: {decision['reason']}")
        return
    print(
        f"wanted {wanted:5}  decision {decision['label']:5}  confidence {decision['confidence']:.2f}  "
        f"signal {decision['seconds']:.2f} s  latency {decision['latency_ms']['total']:.1f} ms{text}"
    )
