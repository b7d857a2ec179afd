"""Checks of the package as users install it: `python -m tests.installation wheel|git|fresh|lowest`."""

import os
import re
import site
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from tests import tutorial
from tests.support import server

ROOT = Path(__file__).parents[1]


def run(*line, **options):
    subprocess.run(list(map(str, line)), check=True, **options)


def environment(folder):
    venv.create(folder / "venv")
    return folder / "venv/bin/python"


def install(python, *arguments):
    run(sys.executable, "-m", "pip", "--python", python, "install", "--quiet", *arguments)


def borrow_dependencies(folder):
    """From this environment, which saves minutes."""
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))


def check_tutorial(python, folder):
    """From here on, the installed copy is the only one in reach."""
    os.chdir(folder)
    os.environ.pop("PYTHONPATH", None)
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    os.environ["LSLAPICFG"] = str(ROOT / "tests/lsl_api.cfg")
    where = subprocess.check_output([python, "-c", "import bci_server; print(bci_server.__path__[0])"], text=True)
    package = Path(where.strip())
    assert package.is_relative_to(folder), f"{package} is not the installed copy"
    assert (package / "py.typed").is_file()
    server.COMMAND[:] = [python.with_name("bci-server")]
    (folder / "tutorial").mkdir()
    tutorial.follow(folder / "tutorial", python, server.COMMAND)
    print("The tutorial runs on the installed copy.")


def check_demo(folder):
    with server.Server(folder, command="demo") as demo, demo.socket("/v1/headsets/demo/events") as events:
        assert any(decision["label"] for decision in server.messages(events, "decision"))
        static = ROOT / "bci_server/web/static"
        files = [f"/static/{path.relative_to(static).as_posix()}" for path in static.rglob("*") if path.is_file()]
        for path in ("/", "/speller", "/wheelchair", "/docs", *files):
            assert demo.http.get(path).status_code == 200, path
    print(f"The installed demo decides, and serves its {len(files)} page files.")


def wheel(folder):
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    python = environment(folder)
    install(python, "--no-deps", *folder.glob("*.whl"))
    borrow_dependencies(folder)
    check_tutorial(python, folder)
    check_demo(folder)


def git(folder):
    """Of the last commit, so it also finds a file that was never added."""
    if not (ROOT / ".git").exists():
        print("This is no git checkout, so no install from a git URL is tried.")
        return
    python = environment(folder)
    install(python, "--no-deps", f"git+{ROOT.as_uri()}")
    borrow_dependencies(folder)
    check_tutorial(python, folder)


def fresh(folder):
    """With only the dependencies that the package declares."""
    python = environment(folder)
    install(python, f"git+{ROOT.as_uri()}")
    check_tutorial(python, folder)
    check_demo(folder)


def lowest(folder):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    python = environment(folder)
    install(python, "--editable", f"{ROOT}[test]", *(re.sub(">=", "==", need, count=1) for need in needs))
    run(python, "-m", "pytest", "-q", "-n", "3", "--dist", "loadgroup", cwd=ROOT)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"wheel": wheel, "git": git, "fresh": fresh, "lowest": lowest}[sys.argv[1]](Path(scratch).resolve())
