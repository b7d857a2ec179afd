"""Text as editors and spreadsheets really save it."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# Western text has its accents one or two at a time; other scripts fill whole words with high bytes.
_OTHER_SCRIPT = re.compile("[\udc80-\udcff][^\0-\x7f]{2}|[^\0-\x7f]{2}[\udc80-\udcff]|(?:[\udc81-\udc90].){2}")


def encoding_of(content: bytes) -> str:
    """By the byte-order mark, else by UTF-16's zero bytes, else UTF-8 if it is valid, else Windows' Latin-1."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(content)  # a file cut inside a character is still UTF-8
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def has_unknown_code_page(content: bytes) -> bool:
    """Whether this is neither Unicode nor Western text, so that `decode_text` would garble its words."""
    return encoding_of(content) == "cp1252" and bool(_OTHER_SCRIPT.search(content.decode(errors="surrogateescape")))


def decode_text(content: bytes) -> str:
    """The text of a file, with `\\n` for every line ending."""
    encoding = encoding_of(content)
    if encoding in ("utf-8", "cp1252"):  # a file that two editors have saved can hold both
        text = content.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    else:
        text = content.decode(encoding, errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
