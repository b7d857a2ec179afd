from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from bci_server.pipeline.pipeline import Pipeline
from bci_server.runtime.messages import Predicted, StartDecoding
from bci_server.worker.checkpoints import newest_model
from bci_server.worker.decoding import Decoding
from tests.support.signals import joined, model, recording


@pytest.mark.parametrize(("name", "size", "hop"), [("drive", 1, 0.1), ("drive", 5, 0.25), ("imagery", 3, 0.03)])
def test_holding_chunks_back_changes_no_prediction_and_delays_none(name, size, hop):
    whole = recording(name, 1, seed=2)
    part = replace(whole, samples=whole.samples[:1007], times=whole.times[:1007], markers=())
    source, order = joined([part, part]), StartDecoding("", "continuous", hop, False, None, False)
    decoding = Decoding(order, model(name), source.info, [], ThreadPoolExecutor(1))
    pipeline, seen = Pipeline(model(name), source.info, "continuous", hop), 0
    for chunk in source.chunks(size):
        live = [report.event for report in decoding.feed(chunk, chunk.times[-1]) if isinstance(report, Predicted)]
        plain = [event for event in pipeline.feed(chunk) if hasattr(event, "intent")]
        assert [(each.time, each.label) for each in live] == [(each.time, each.label) for each in plain]
        seen += len(live)
    assert seen > 20


def test_a_damaged_checkpoint_costs_only_what_was_learned(model_files, tmp_path, caplog):
    (tmp_path / "learned.bci").write_bytes(model_files("ssvep").read_bytes()[:500])
    assert newest_model(model_files("ssvep"), tmp_path / "learned.bci").learned == 0
    assert "is lost" in caplog.text
