import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_server.core.builtin_paradigms import BUILTIN
from bci_server.core.errors import ParadigmError
from bci_server.core.markers import Marker
from bci_server.core.paradigms import load_paradigm

TOML = """kind = "ssvep"
task_seconds = [0.5, 2.5]
[[classes]]
label = "zurück"
marker = 1
frequency = 12
[[classes]]
label = "rest"
idle = true
"""


def from_text(folder, text, encoding="utf-8", name="paradigm.toml"):
    (folder / name).write_bytes(text.encode(encoding))
    return load_paradigm(folder / name)


@pytest.mark.parametrize("name", BUILTIN)
def test_a_built_in_paradigm_survives_json(tmp_path, name):
    paradigm = load_paradigm(name)
    assert from_text(tmp_path, json.dumps(paradigm.to_dict()), name="paradigm.json") == paradigm


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_file_as_an_editor_saves_it(tmp_path, encoding):
    saved = TOML.replace("\n", "\r\n").replace('kind = "ssvep"', 'Kind = "SSVEP"')
    paradigm = from_text(tmp_path, saved, encoding)
    assert paradigm == from_text(tmp_path, TOML)
    assert (paradigm.labels, paradigm.idle, paradigm.class_of("Stimulus/S  1")) == (("zurück", "rest"), 1, 0)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("frequency", "frequncy", "Did you mean 'frequency'"),
        ("= 12", "= 12,5", "decimal point"),
        ("= 12", "= nan", "from 1 to 100"),
        ("[0.5, 2.5]", "[2.5, 0.5]", "after the start"),
        ("idle = true", "frequency = 12", "cannot be told apart"),
        ("idle = true", 'idle = true\nmarker = "S 1"', "marker '1' stands more than once"),
        ("marker = 1", 'marker = "trial"', "unlabelled trial"),
        ('"ssvep"', '"imagery"', "no SSVEP target"),
        (TOML, '{"kind": "ssvep", "kind": "imagery"}', "more than once"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    with pytest.raises(ParadigmError, match=cause):
        from_text(tmp_path, TOML.replace(old, new))


def test_an_unknown_code_page_is_not_guessed(tmp_path):
    with pytest.raises(ParadigmError, match="Save it as UTF-8"):
        from_text(tmp_path, TOML.replace("zurück", "назад"), "cp1251")


@pytest.mark.parametrize("source", ["speler-40", "no\0file"])
def test_an_unknown_name_lists_the_known_ones(source):
    with pytest.raises(ParadigmError, match="speller-40"):
        load_paradigm(source)


def test_a_withdrawn_trial_is_left_out(tmp_path):
    markers = [Marker(9, "rest"), Marker(1, "1"), Marker(2, "void-trial"), Marker(5, "trial"), Marker(20, "void-trial")]
    assert from_text(tmp_path, TOML).labelled_trials(markers) == [(9, 1)]


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["label", "x"]), inner),
    max_leaves=5,
)


@settings(max_examples=100)
@given(st.sampled_from(["kind", "task_seconds", "channels", "classes", "name", "label", "marker", "phase"]), ANYTHING)
def test_any_value_gives_a_paradigm_or_a_message(key, value):
    fields = load_paradigm("ssvep-4").to_dict()
    (fields["classes"][0] if key in ("label", "marker", "phase") else fields)[key] = value
    try:
        paradigm = load_paradigm(fields)
    except ParadigmError:
        return
    assert load_paradigm(paradigm.to_dict()) == paradigm
