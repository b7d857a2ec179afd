import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_server.core.errors import BciError, LimitExceeded, ModelError
from bci_server.storage.model_file import load_model


def altered(source, target, change):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(manifest, members)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return target


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def every_array(content):
    return lambda manifest, members: members.update({name: content for name in members if name.endswith(".npy")})


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda manifest, _: manifest.update(version=99), "version 99.*Upgrade"),
        (lambda manifest, _: manifest["decoder"]["decoder"].update(name="os:system"), "no imagery decoder"),
        (lambda manifest, _: manifest["decoder"]["decoder"]["state"].update(__class__=1), "not something"),
        (lambda manifest, _: manifest["decoder"]["decoder"]["task"].update(sample_rate=1e9), "out of range"),
        (lambda manifest, _: manifest["summary"].update(channels=["Oz"]), "differ in channels"),
        (lambda manifest, _: manifest["stopping"].update(lengths=[10**9]), "stopping rule"),
        (every_array(npy(np.zeros((3, 5)))), "do not fit together"),
        (every_array(npy(np.array([{}], dtype=object))), "not numbers"),
        (every_array(pickle.dumps([1])), "damaged"),
        (every_array(npy(np.zeros(1)).replace(b"(1,), }" + b" " * 12, b"(1000000000000,), }")), "claims the shape"),
    ],
)
def test_a_tampered_model_is_refused_with_the_cause(model_files, tmp_path, change, why):
    with pytest.raises(ModelError, match=why):
        load_model(altered(model_files("imagery"), tmp_path / "bad.bci", change))


def test_a_model_that_unpacks_past_the_limit_is_refused(model_files, tmp_path):
    bomb = altered(model_files("ssvep"), tmp_path / "bomb.bci", lambda _, members: members.update(x=bytes(257 << 20)))
    with pytest.raises(LimitExceeded, match="256 MiB"):
        load_model(bomb)


def test_a_member_with_a_path_is_never_written_anywhere(model_files, tmp_path):
    (tmp_path / "in").mkdir()
    odd = altered(model_files("ssvep"), tmp_path / "in/odd.bci", lambda _, members: members.update({"../out": b"x"}))
    assert load_model(odd).decoder.name == "lcmv-ar"
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["odd.bci"]


@given(place=st.floats(0, 0.9999), value=st.integers(0, 255), cut=st.booleans())
def test_a_damaged_file_loads_whole_or_gives_a_message(model_files, tmp_path, place, value, cut):
    content = bytearray(model_files("drive").read_bytes())
    at = int(place * len(content))
    content[at : None if cut else at + 1] = [value]
    (tmp_path / "damaged.bci").write_bytes(content)
    try:
        assert load_model(tmp_path / "damaged.bci").describe() == load_model(model_files("drive")).describe()
    except BciError as error:
        assert "model" in str(error)
