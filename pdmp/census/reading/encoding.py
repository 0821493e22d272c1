"""Turn the bytes of a text file into text."""

import codecs

from .messages import Unreadable, option

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKED_ENCODINGS = ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_BYTE_ORDER_MARK = "\ufeff"
_END_PADDING = "\x1a\0"  # DOS's end-of-file mark, and zero bytes
_WINDOWS_PAGES = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950)


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text, in the encoding given or else in the one detected."""
    remark = ""
    if encoding is None:
        encoding, remark = _detect(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        cause = f"{option('encoding', encoding)} is not a known text encoding; one is 'cp1252'."
        raise Unreadable(cause) from None
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, "replace")
        raise Unreadable(
            f"the text is not {encoding}. Name its encoding, as in {option('encoding', 'cp1252')}.",
            line=before.count("\n") + 1,
        ) from None

    text = text.lstrip(_BYTE_ORDER_MARK).rstrip(_END_PADDING)
    if "\0" in text:
        before = text[: text.index("\0")]
        raise Unreadable(
            "there is a zero byte, so the file is damaged, is not text, "
            f"or needs its encoding named, as in {option('encoding', 'utf-16')}.",
            line=before.count("\n") + 1,
        )
    notes.append(f"The file was read as {encoding.upper()} text{remark}.")
    return text


def _detect(data: bytes) -> tuple[str, str]:
    """Return an encoding, and a remark for the note that names it."""
    for encoding in _MARKED_ENCODINGS:
        if data.startswith(_BYTE_ORDER_MARK.encode(encoding)):
            return encoding, " with a byte-order mark"
    # In UTF-16, each digit has a zero byte: its second in little-endian order, and else its first.
    if data.count(0) > len(data) / 4:
        little_endian = data[1::2].count(0) > data[::2].count(0)
        return ("utf-16-le" if little_endian else "utf-16-be"), ""
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        remark = ", which is a guess; if names look wrong, set the option 'encoding'"
        return _guess_code_page(data), remark
    return "utf-8", ""


def _guess_code_page(data: bytes) -> str:
    """Return a Windows code page: the Western one, unless the text speaks against it."""
    from charset_normalizer import from_bytes

    # Digits say nothing about a code page, so the detector sees only the lines with other letters.
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())
    candidates = [codecs.lookup(f"cp{page}").name for page in _WINDOWS_PAGES]
    matches = from_bytes(sample, cp_isolation=candidates)
    best = matches.best()
    if best is None or any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    return best.encoding
