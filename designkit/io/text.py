"""Bytes to text, for every file that the kit reads."""

import codecs
import os
import re
import stat
import unicodedata
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from designkit import file_limits
from designkit.errors import InputError
from designkit.messages import located, nearest, quoted, warn
from designkit.messages import suggest as suggest

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The letters of each Windows code page. For the last three, a stricter codec holds the common ones.
_LATIN = {
    "cp1252": "a-zàáâãäåæçèéêëìíîïðñòóôõöøùúûüýþßœšž",
    "cp1250": "a-záâăäąćçčďđéęëěíîĺľłńňóôőöŕřśşšţťúůűüýźżžß",
}
_OTHER_SCRIPTS = {
    "cp1251": ("[а-яёєіїґўђјљњћџ]+", "cp1251"),
    "cp932": ("[a-z\u3000-\u9fff\uff01-\uff5e]+", "shift_jis"),
    "gbk": ("[a-z\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]+", "gb2312"),
    "cp949": ("[a-z\uac00-\ud7a3]+", "iso2022_kr"),
}
# Signs of ordinary text. Some share their byte with a letter of another page, so place matters.
_SIGNS = re.compile(
    r"[–—‘’“”„«»…€№©®™‰•℃\xa0]|(?<![^\W\da-zA-Z])[°µ·×÷±§²ª](?![^\W\da-zA-Z²³])"
    r"|(?<![^\W\d])[£¥½¼¾¿¡º](?![^\W\dCF])|(?<=[mnNtx\d])[³º](?!\w)|[¿¡](?=[A-Z])"
)
# The degree sign of old Macs and of DOS, as Windows' Western page shows it.
_DEGREES = {
    "mac_roman": re.compile(rb"(?<![A-Za-z])\xa1(?:[CF](?![A-Za-z])|[\])])|\d\xa1"),
    "cp850": re.compile(rb"(?<![A-Za-z])\xf8[CF](?![A-Za-z])|[\[(]\xf8[\])]"),
}
# Their accented letters show there as punctuation within a word.
_MISPLACED = re.compile(
    r"\w*(?:[a-zA-Z](?:[–—‘“”„…™•«»©®]|’(?!s\b))[a-z]|[€…™”][a-z]|[a-z][„‘“]|[a-z][–—](?!\w))\w*"
    r"|[¡¿](?![^\n]*[!?])\w*"
)
# UTF-8 that some program has read as Windows' Western page, or has given up on.
_GARBLED = re.compile("[ÂÃ][\xa1-\xbf]|ÃŸ|â€|Î[±²³¼]|\ufffd")
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")


def read_bytes(path: PathLike, limit: int = file_limits.FILE_BYTES) -> bytes:
    """The content of an ordinary file of at most `limit` bytes."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {quoted(path)}")
    with located(path):
        try:
            file = Path(path).expanduser()
            status = file.stat()
            if not stat.S_ISREG(status.st_mode):
                kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
                raise InputError(f"this is {kind}; give the path of a file")
            file_limits.check(status.st_size, limit, "bytes")
            with file.open("rb") as stream:
                return stream.read(status.st_size)
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"there is no such file.{_neighbour(file)}") from None
        except (OSError, ValueError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"the file cannot be read ({reason})") from None


def confined(path: PathLike, folder: Path) -> Path:
    """The real path, which must not leave the folder by ``..``, ``~`` or a link."""
    try:
        real = Path(os.path.realpath(Path(path).expanduser()))
    except (ValueError, RuntimeError):
        raise InputError(f"{quoted(str(path))} is no possible name of a file") from None
    if not real.is_relative_to(os.path.realpath(folder)):
        raise InputError(
            f"{path} lies outside the folder where 'designkit serve' was started. Copy it there."
        )
    return real


def _neighbour(file: Path) -> str:
    try:
        best = nearest(file.name, os.listdir(file.parent)[:2000])
    except OSError:
        best = None
    return f" Did you mean {quoted(best)}?" if best else " Check the name and the folder."


def read_text(
    path: PathLike, *, encoding: str | None = None, limit: int = file_limits.FILE_BYTES
) -> str:
    """Read a text file however it was saved. See `decode`."""
    return decode(read_bytes(path, limit), str(path), encoding)


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text with composed accents, ``\\n`` for every line end, and no byte-order mark.

    A mark decides the encoding, then `encoding`, then the content. A code page that had to be
    chosen is reported in a warning, unless only signs such as ° depend on it.
    """
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{source}: this is a workbook or an archive, but a text file is needed")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    stated = marked or encoding or _wide_encoding(data)
    try:
        text = data.decode(_text_codec(stated or "utf-8", source))
    except UnicodeDecodeError as error:
        if stated:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}, line {line}: the text is not valid {stated}. Save the file as UTF-8."
            ) from None
        text = _decode_code_page(data, source, error.start)
    if not text.isascii() and (garbled := _GARBLED.search(text, 0, 1_000_000)):
        line = text.count("\n", 0, garbled.start()) + 1
        warn(
            f"{source}, line {line}: {quoted(garbled[0])} looks like a letter that was saved in "
            "the wrong encoding. If so, export the file again as UTF-8."
        )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{source}, line {line}: found a NUL character, so this is not a text file. "
            "Save it as UTF-8 text."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r", "\n"))


def _text_codec(encoding: str, source: str) -> str:
    """Python also has codecs, such as punycode, in which no file is saved."""
    try:
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError, TypeError):
        name = ""
    if not re.match(r"utf-(8|16|32)|ascii|cp\d|iso|mac-|koi|gb|big5|euc|shift_jis|tis", name):
        raise InputError(
            f"{source}: {quoted(encoding)} is not an encoding. Use a name such as 'utf-8', "
            "'cp1252' or 'shift_jis'."
        )
    return name


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a mark shows itself by the zero half of each ASCII character."""
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 5 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_code_page(data: bytes, source: str, first: int) -> str:
    """Take the Windows code page in which the words are spelt as words are."""
    if b"\0" in data:
        return data.decode("latin-1")
    sample = data[data.rfind(b"\n", 0, first) + 1 :][:1_000_000]
    sample = sample if len(sample) < 1_000_000 else sample.rpartition(b"\n")[0]
    for page, degree in _DEGREES.items():
        found_degree = degree.search(sample)
        if found_degree and data[:first].isascii() and not _comes_in_runs(sample):
            _mention_page(source, page, found_degree[0].decode(page))
            return data.decode(page)
    words = {}
    for page in (*_LATIN, *_OTHER_SCRIPTS, "cp1253"):
        with suppress(UnicodeDecodeError):
            data.decode(page)
            found = _WORD.findall(_SIGNS.sub(" ", sample.decode(page)))
            words[page] = [word for word in dict.fromkeys(found) if not word.isascii()]
    fitting = [page for page in _LATIN if page in words and _is_latin(words[page], page)][:1]
    fitting = fitting or [p for p in _OTHER_SCRIPTS if p in words and _is_script(words[p], p)]
    if len(fitting) == 1 and data[:first].isascii():
        for word in (words[fitting[0]] or _MISPLACED.findall(sample.decode(fitting[0])))[:1]:
            _mention_page(source, fitting[0], word)
        return data.decode(fitting[0])
    line = data.count(b"\n", 0, first) + 1
    shown = [
        f"{page} gives {quoted(words[page][0][:12])}" for page in fitting or words if words[page]
    ]
    raise InputError(
        f"{source}, line {line}: the text is not UTF-8, and its encoding is unclear. Save the "
        f"file as UTF-8, or for a table give the option encoding. {'; '.join(shown[:4])}".strip()
    )


def _comes_in_runs(sample: bytes) -> bool:
    """Whether most bytes beyond ASCII come in runs, as in any script but the Latin."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    return 2 * sum(len(run) > 1 for run in runs) >= len(runs)


def _mention_page(source: str, page: str, word: str) -> None:
    warn(
        f"{source} is not UTF-8, and was read as {page}, which gives {quoted(word)}. "
        "If that is wrong, save the file as UTF-8."
    )


def _is_latin(words: list[str], page: str) -> bool:
    """Other scripts, misread as Latin, give words of accented letters alone."""

    def is_natural(word: str) -> bool:
        accents = sum(not letter.isascii() for letter in word)
        capital = any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))
        return not capital and (len(word) == 1 or accents < min(len(word), 2 + len(word) / 2))

    spelt = all(re.fullmatch(f"[{_LATIN[page]}]+", word.lower()) for word in words)
    return spelt and 2 * sum(map(is_natural, words)) >= len(words)


def _is_script(words: list[str], page: str) -> bool:
    letters, common = _OTHER_SCRIPTS[page]
    try:
        encoded = "".join(words).encode(common)
    except UnicodeEncodeError:
        return False
    if page == "gbk" and 2 * sum(byte >= 0xE0 for byte in encoded) > len(encoded) + 2:
        return False  # Rare characters only, which is how small Cyrillic letters look.
    return all(
        re.fullmatch(letters, word.lower())
        and (page != "cp1251" or word.isupper() or word[1:].islower() or len(word) <= 3)
        for word in words
    )
