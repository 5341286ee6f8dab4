"""Input files with placeholders such as {{E}} or {{E:10.3e}}."""

import codecs
import re
from collections.abc import Collection, Mapping
from pathlib import Path

_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^\W\d][\w.\- ]*?)[ \t]*(?::([^{}\r\n]*?)[ \t]*)?\}\}")
_BRACED = re.compile(r"\{\{[^{}\r\n]*\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[+\- ]?z?#?0?(\d*)")
# The UTF-32 marks begin with the UTF-16 ones, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


class Template:
    """Text whose every byte but the placeholders is written out as it was read."""

    def __init__(self, label: str, text: str, encoding: str = "utf-8") -> None:
        self.label, self.text, self.encoding = label, text, encoding
        self.names: dict[str, int] = {}  # with the line of their first use
        for match in _PLACEHOLDER.finditer(text):
            self.names.setdefault(match[1], self._line(match))
            self._number(match, 1.0)

    @classmethod
    def read(cls, path: Path) -> "Template":
        data = path.read_bytes()
        encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
        if encoding == "utf-8" and b"{\0{" in data:
            encoding = "utf-16-le" if data.index(b"{\0{") % 2 == 0 else "utf-16-be"
        # Bytes that are not UTF-8, as in any 8-bit code page, pass through as escapes.
        return cls(str(path), data.decode(encoding, _errors(encoding)), encoding)

    def refuse_expressions(self, names: Collection[str]) -> None:
        """Other double braces may be the solver's own, but not if they mention an input."""
        for match in _BRACED.finditer(self.text):
            mentions = not set(names).isdisjoint(re.findall(r"[^\W\d]\w*", match[0]))
            if mentions and not _PLACEHOLDER.fullmatch(match[0]):
                raise ValueError(
                    f"{self.label}, line {self._line(match)}: {match[0]} is not a placeholder, "
                    "which holds one input's name and perhaps a format, as in {{E:10.3e}}"
                )

    def _line(self, match: re.Match[str]) -> int:
        return self.text.count("\n", 0, match.start()) + 1

    def _number(self, match: re.Match[str], value: float) -> str:
        spec = match[2]
        if not spec:
            return repr(value)
        try:
            text = format(int(value) if spec.endswith("d") and value.is_integer() else value, spec)
        except ValueError as error:
            raise ValueError(
                f"{self.label}, line {self._line(match)}: {match[0]}: {error}"
            ) from None
        width = _WIDTH.match(spec)
        if width and width[1] and len(text) > int(width[1]):
            raise ValueError(
                f"{self.label}, line {self._line(match)}: {text} does not fit {match[0]}, and "
                "would shift the columns after it"
            )
        return text

    def filled(self, values: Mapping[str, float]) -> str:
        return _PLACEHOLDER.sub(
            lambda match: self._number(match, float(values[match[1]])), self.text
        )

    def write(self, path: Path, values: Mapping[str, float]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.filled(values).encode(self.encoding, _errors(self.encoding)))


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"
