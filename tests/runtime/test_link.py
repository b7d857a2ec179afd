import socket
from typing import get_args

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bci_server.core.errors import Conflict
from bci_server.core.events import Prediction
from bci_server.runtime import link
from bci_server.runtime import messages as m
from bci_server.runtime.link import ChildEnd, ServerEnd

REPORTS = [
    m.Predicted(Prediction(np.float64(1.5), "a", None, {"a": np.float32(0.5), "é": float("inf")}), m.Stamps(1, 2, 3)),
    m.Reply(3, m.Failure.of(Conflict("a line\nbreak, and a file's name: \udcff"))),
    m.Signal(2.0, 250.0, ["Oz"], b"[[1.0]]" * 100),
    m.Finished(),
]


@given(st.lists(st.integers(0, 1000), max_size=12))
def test_any_split_of_the_bytes_gives_the_same_reports(cuts):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ChildEnd(theirs).send(*REPORTS)
        data = ours.recv(1 << 16)
    heard = []
    end = ServerEnd(heard.append)
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
        end.data_received(data[start:stop])
    assert heard == REPORTS
    assert isinstance(heard[1].failure.error(), Conflict)


def test_every_message_is_in_a_union_that_the_link_reads():
    unions = (link._decode_order.__self__.type, link._decode_report.__self__.type)
    defined = {*m.Message.__subclasses__(), *m.Request.__subclasses__()} - {m.Request}
    assert defined == {kind for union in unions for kind in get_args(union)}
