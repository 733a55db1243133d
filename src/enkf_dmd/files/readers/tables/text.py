"""A text file as blocks of whole lines, whatever its encoding and size."""

import codecs
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_FULL_WIDTH = {0xFEE0 + ord(mark): ord(mark) for mark in "0123456789.+-"}
_BLOCK = 2**19  # characters
_HEAD, _TAIL = 600, 200  # lines that show a file's dialect

Line = tuple[int, str]


def _evident_encoding(path: Path) -> str | None:
    with path.open("rb") as file:
        raw = file.read(200)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw.count(0) > len(raw) // 4:
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    return encoding


class Text:
    """Only the first and the last lines are held in memory.

    Attributes
    ----------
    encoding : str
    sample : list of (number, line)
    ends_whole : bool
        Whether the last line has its line break.
    """

    def __init__(self, path: Path, account: Account) -> None:
        stated = account.flag("encoding") or _evident_encoding(path)
        self._path, self.encoding, self._errors = path, stated or "utf-8", "strict"
        try:
            self._survey()
        except LookupError:
            raise DataError(f"--encoding {stated} is not a known encoding") from None
        except UnicodeError:
            if stated:
                raise DataError(
                    f"it is truncated, or is not {stated} text; see --encoding"
                ) from None
            # Code pages agree on digits, so a wrong guess can only garble names.
            self.encoding, self._errors = "cp1252", "replace"
            self._survey()
            account.notes.append(
                "the text is not UTF-8 and was read as Windows-1252; --encoding changes that"
            )

    def blocks(self) -> Iterator[str]:
        """The text in pieces that end with a line."""
        with self._path.open(encoding=self.encoding, errors=self._errors) as file:
            while block := file.read(_BLOCK) + file.readline():
                if "\0" in (block := block.rstrip("\0\x1a")):
                    raise DataError("it is not text, nor any other format that can be read")
                if not block.isascii():
                    block = unicodedata.normalize("NFC", block).translate(_INVISIBLE | _FULL_WIDTH)
                yield block

    def _survey(self) -> None:
        head: list[str] = []
        count, last = 0, ["", ""]
        for index, block in enumerate(self.blocks()):
            if len(head) < _HEAD and (index < 2 or len(head) < 20):
                head += block.removesuffix("\n").split("\n")
            count, last = count + block.count("\n"), [last[1], block]
        ending = "".join(last)
        self.ends_whole = ending.endswith("\n")
        count += not self.ends_whole
        tail = ending.removesuffix("\n").split("\n")[-_TAIL:]
        # A long preamble of comments must not crowd the data out of the sample.
        preamble = next((i for i, line in enumerate(head) if line[:1] not in "#%"), 0)
        lines = dict(enumerate(head[: preamble + _HEAD], 1))
        self.sample: list[Line] = list(
            (lines | dict(enumerate(tail, count - len(tail) + 1))).items()
        )
