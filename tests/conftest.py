import os
from functools import cache
from pathlib import Path

# Set before numpy or liblsl load, and inherited by every process that a test starts.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg"))
os.environ["BCI_LANGUAGE_MODEL"] = "light"  # whether or not the neural one is installed
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")
from tests.support.server import Server  # noqa: E402

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# When the machine starves these of a core, the watchdogs rightly trip. So `make test` runs them apart from
# the heavy tests, and they are tried again, which the summary lists.
REAL_TIME = (
    "tests/web/",
    "tests/acquisition/",
    "tests/client/",
    "tests/api/test_drive",
    "tests/api/test_speller",
    "tests/engine/",
    "tests/runtime/test_systems",
)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("BCI_DATA_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real recordings: set BCI_DATA_DIR to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """For the tests that leave a server as they found it."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture(scope="session")
def model_files(tmp_path_factory):
    """Small models of the simulated person, by the names in `tests.support.signals`."""

    @cache
    def saved(name):
        from bci_server.storage.model_file import save_model
        from tests.support.signals import model

        path = tmp_path_factory.mktemp("models") / f"{name}.bci"
        save_model(model(name), path)
        return path

    return saved


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share its fixtures, and all the pages' tests one browser, so each goes to one worker."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("web" if item.path.parent.name == "web" else item.path.stem))
        if item.nodeid.startswith(REAL_TIME):
            item.add_marker(pytest.mark.real_time)
            item.add_marker(pytest.mark.flaky(reruns=2))
