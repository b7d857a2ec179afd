import pytest

from bci_server.core.text import decode_text, has_unknown_code_page

TEXT = "Größe = 5 µV\nà côté\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending(encoding, ending):
    content = TEXT.replace("\n", ending).encode(encoding)
    assert decode_text(content) == TEXT
    assert not has_unknown_code_page(content)


def test_a_latin_1_line_in_a_utf_8_file_spoils_nothing():
    assert decode_text(TEXT.encode() + TEXT.encode("latin-1")) == TEXT * 2


@pytest.mark.parametrize(("word", "encoding"), [("влево", "cp1251"), ("左右", "gbk"), ("ジャンプ", "cp932")])
def test_other_code_pages_are_noticed(word, encoding):
    assert has_unknown_code_page(f'label = "{word}"'.encode(encoding))
