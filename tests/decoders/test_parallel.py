import os
import socket
import sys

import numpy as np
import pytest

from bci_server.calibration.comparison import compare
from bci_server.calibration.training import train
from bci_server.core.errors import OptionError
from bci_server.decoders import parallel
from bci_server.decoders.parallel import spread, workers
from tests.support.signals import PARADIGMS, recording


def processes(count=4, progress=lambda share, stage: None):
    return spread(lambda index, progress: (index, os.getpid()), [(index,) for index in range(count)], progress)


def searched():
    options = {"generations": 2, "population": 4}
    model = train([recording("imagery", 2)], PARADIGMS["imagery"], "src", options=options)
    people = {str(seed): [recording("imagery", 2, seed)] for seed in range(2)}
    table = compare(people, PARADIGMS["imagery"], ["csp"], [2.0])
    return model.details["scores"], model.stopping, model.decoder.dictionary_["atoms"].tolist(), table


def test_small_work_and_work_outside_the_context_stay_in_this_process():
    here = [(index, os.getpid()) for index in range(4)]
    assert processes() == here
    with workers():
        assert processes() == here


def test_progress_of_the_parts_adds_up():
    shares = []
    spread(lambda progress: progress(0.5, "half"), [(), ()], lambda share, stage: shares.append(share))
    assert np.allclose(shares, [0, 0.25, 0.5, 0.75])


def test_local_workers_give_identical_results(monkeypatch):
    expected = searched()
    monkeypatch.setattr(parallel, "_WORTH_STARTING_SECONDS", -1)
    monkeypatch.setattr(parallel, "_WORTH_SENDING_SECONDS", -1)
    monkeypatch.setattr(parallel, "cpu_count", lambda: 2)
    with workers(2):
        assert os.getpid() not in dict(processes()).values()
        assert searched() == expected


def test_a_dask_cluster_gives_identical_results_and_can_be_cancelled(monkeypatch):
    distributed = pytest.importorskip("distributed")
    expected = searched()

    def cancel(share, stage):
        raise InterruptedError

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **settings) as cluster:
        with monkeypatch.context() as patch, pytest.raises(OptionError, match="has no workers"):
            patch.setattr(parallel, "_WORKER_SECONDS", 0.1)
            workers(scheduler=cluster.scheduler_address).__enter__()
        cluster.scale(2)
        cluster.wait_for_workers(2, timeout=120)
        with workers(scheduler=cluster.scheduler_address):
            assert os.getpid() not in dict(processes()).values()
            with pytest.raises(InterruptedError):
                processes(20, cancel)
            assert searched() == expected


def test_an_unreachable_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(OptionError, match=f"No Dask scheduler answers at '{address}'"), workers(scheduler=address):
            pass


def test_without_dask_it_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(OptionError, match=r"pip install '.\[dask\]'"), workers(scheduler="unused"):
        pass


@pytest.mark.parametrize(("jobs", "scheduler", "words"), [(0, None, "1 or more"), (2, "unused", "Give one")])
def test_bad_settings_are_refused(jobs, scheduler, words):
    with pytest.raises(OptionError, match=words), workers(jobs, scheduler):
        pass
