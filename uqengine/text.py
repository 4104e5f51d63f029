"""Text files, in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import logging
import re

_GUESSED = (
    "note: %s is not UTF-8, so it is read as Western European Windows text; "
    "if a title, unit or path comes out wrong, save it as UTF-8"
)


def decoded(data: bytes, name: str) -> str:
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF16_LE: "utf-16",
        codecs.BOM_UTF16_BE: "utf-16",
    }
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:200].count(0) > len(data[:200]) / 5:  # A single NUL is only padding.
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, errors="surrogateescape" if encoding == "utf-8-sig" else "replace")
    if re.search("[\udc80-\udcff]", text):
        logging.getLogger("uqengine").warning(_GUESSED, name)
    return re.sub("[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text)
