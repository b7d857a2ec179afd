import pytest

from bci_server.core.errors import OptionError
from bci_server.runtime.logs import printable
from bci_server.runtime.settings import load_settings


def test_flags_beat_the_environment_which_beats_the_file(tmp_path):
    (tmp_path / "s.toml").write_text("port = 1\nmax_linear = 0.1\nmax_angular = 0.1\ndata_dir = 'd'", encoding="utf-16")
    environment = {"BCI_SERVER_PORT": "2", "BCI_SERVER_MAX_LINEAR": "0.2", "BCI_SERVER_LSL_PEERS": "a, b"}
    settings = load_settings({"port": 3, "host": None}, tmp_path / "s.toml", environment)
    assert (settings.port, settings.max_linear, settings.max_angular) == (3, 0.2, 0.1)
    assert (settings.lsl_peers, settings.data_dir) == (["a", "b"], tmp_path / "d")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("prot = 1", "Did you mean 'port'"),
        ("port = 'x'", "port is 'x'"),
        ("[[headsets]]\nstream = 'a'\nmontag = 'b'", "Did you mean 'montage'"),
        ("token = ''", "token is empty"),
        ("token_file = 'absent'", "Cannot read the token file"),
        ("port =", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(OptionError, match=words):
        load_settings({}, tmp_path / "s.toml", {})


def test_users_text_cannot_forge_a_log_line_or_steer_a_terminal():
    assert printable("é\n\x1b[2J") == "é\\n\\x1b[2J"


def test_words_may_have_capitals_and_spaces_need_not_break(tmp_path):
    text = 'log_level\xa0=\xa0"INFO"\nData_Dir = "a\xa0b"\n[[headsets]]\n\xa0\xa0stream = "my\xa0EEG"\nmode = "Early"\n'
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    settings = load_settings({}, tmp_path / "s.toml", {"BCI_SERVER_LSL_SCOPE": "LAN\xa0", "BCI_SERVER_PORT": "\xa080"})
    assert (settings.log_level, settings.lsl_scope, settings.port) == ("info", "lan", 80)
    assert (settings.data_dir.name, settings.headsets[0].mode) == ("a\xa0b", "early")
    assert settings.headsets[0].stream == "my EEG"
