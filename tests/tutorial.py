"""Follows docs/tutorial.md as a reader would: saves each listing, and types each command."""

import os
import re
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

from tests.support.server import Server, unique

TUTORIAL = Path(__file__).parents[1] / "docs/tutorial.md"


def follow(folder, python, command):
    """Only the server's port and the stream's name are changed, so that no other server is in the way."""
    stream, address, said = unique("Tutorial"), None, ""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    with ExitStack() as stack:
        for language, text in blocks:
            text = text.replace("Tutorial", stream)
            if language != "sh":
                assert address or "8000" not in text
                (folder / text.split()[1]).write_text(text.replace("http://127.0.0.1:8000", address or ""))
                continue
            for program, *arguments in map(shlex.split, text.splitlines()):
                line = [*{"python": [python], "bci-server": command}[program], *arguments]
                if arguments == ["serve"]:
                    address = stack.enter_context(Server(folder)).url
                elif arguments[0] == "replay":
                    replay = stack.enter_context(subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, text=True))
                    stack.callback(replay.terminate)
                    assert "Replaying" in replay.stdout.readline()
                else:
                    quiet = os.environ | {"PYTHONWARNINGS": "error::UserWarning"}
                    said += subprocess.check_output(line, cwd=folder, env=quiet, text=True, timeout=200)
    assert "24 markers" in said, said
    assert [int(each) >= 90 for each in re.findall(r"(\d+)% right", said)] == [True, True], said
    assert len(re.findall(r"^(?:up|down|left|right): \d+% sure", said, re.MULTILINE)) == 5, said
