"""Input files with placeholders such as {{E}} or {{E:10.3e}}."""

import codecs
import contextlib
import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from relkit.errors import warn
from relkit.inputs.law import Law
from relkit.running import numerals

_PLACEHOLDER = re.compile(
    r"\{\{[ \t]*([^\W\d][\w.\- ]*?(?:\[[^][{}:\r\n]+\])?)[ \t]*(?::([^{}\r\n]*?)[ \t]*)?\}\}"
)
_NUMERIC = re.compile(r"[\d.eEdD+-]*")
_LONE_SIGN = re.compile(r"(?<=[+-])(?<![^\s,;=(].)")
_COMMENT = re.compile(r"^\*\*.*", re.MULTILINE)
_BRACED = re.compile(r"\{\{[^{}\r\n]*\}\}")
# Formats are tried at these normal variates. A mean rounding error of this share of an input's
# scatter adds 0.3% to its variance, and 4% to pf at a beta of 5. The second is refused, if all
# are written alike.
_PROBES, _BLURRED, _LOST = np.linspace(-2.03, 2.07, 41), 0.05, 0.5
_LOW_TAIL = np.array([-4.3])  # one sample in 100,000 lies below
# A constant counts as if its scatter were this share of it.
_OF_A_CONSTANT = 0.1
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
            if match[1] not in self.names:
                self.names[match[1]] = self._line(match)
            self._number(match, 1.0)

    @property
    def acting(self) -> set[str]:
        """Its names, but for those that stand only in the comments of a CalculiX deck."""
        text = _COMMENT.sub("", self.text) if self.label.lower().endswith(".inp") else self.text
        return {match[1] for match in _PLACEHOLDER.finditer(text)}

    @classmethod
    def read(cls, path: Path) -> "Template":
        data = path.read_bytes()
        encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
        if encoding == "utf-8" and b"{\0{" in data:
            encoding = "utf-16-le" if data.index(b"{\0{") % 2 == 0 else "utf-16-be"
        # Bytes that are not UTF-8, as in any 8-bit code page, pass through as escapes.
        try:
            return cls(str(path), data.decode(encoding, _errors(encoding)), encoding)
        except UnicodeDecodeError as error:
            raise ValueError(f"{path} begins as {encoding} text, but is not: {error}") from None

    def refuse_expressions(self, names: Collection[str]) -> None:
        """Other double braces may be the solver's own, but not if they mention an input."""
        for match in _BRACED.finditer(self.text):
            mentions = not set(names).isdisjoint(re.findall(r"[^\W\d]\w*", match[0]))
            if mentions and not _PLACEHOLDER.fullmatch(match[0]):
                raise ValueError(
                    f"{self.label}, line {self._line(match)}: {match[0]} is not a placeholder, "
                    "which holds one input's name and perhaps a format, as in {{E:10.3e}}"
                )

    def require_digits(self, laws: Mapping[str, Law], counts: Collection[str], deck: bool) -> None:
        """Refuse a format that rounds an input's scatter away, and warn of one that may be misread.

        A `deck` may be one for CalculiX.
        """
        for match in _PLACEHOLDER.finditer(self.text) if deck else ():
            self._warn_of_long_field(match, laws[match[1]], match[1] in counts)
        firsts = {m.groups(): m for m in reversed(list(_PLACEHOLDER.finditer(self.text))) if m[2]}
        for (name, spec), match in firsts.items():
            values = laws[name].from_standard(_PROBES)
            self._number(match, float(values[len(values) // 2 - 1]), name in counts)
            try:
                texts = [numerals.written(v, spec, name in counts) for v in values.tolist()]
            except ValueError:  # a run will say so, if it meets such a value
                continue
            if deck and any("," in text for text in texts):
                warn(f"{self._place(match)} writes a comma, which in such a deck ends a field.")
            if numerals.needs_point(spec, text := texts[len(texts) // 2], name not in counts):
                warn(
                    f"{self._place(match)} writes {text.strip()} without a point, which a Fortran "
                    "field such as F10.3 reads as a thousandth of that. Use the format d for a "
                    "whole number, and e or #.0f otherwise."
                )
            shown = np.array([numerals.read(text) for text in texts], float)
            scatter = np.ptp(np.quantile(values, [0.25, 0.75])) / 2 or np.ptp(values) / 4
            error = np.abs(shown - values).mean() / (
                scatter or _OF_A_CONSTANT * abs(values[0]) or 1
            )
            if error > _BLURRED:
                worst = np.abs(shown - values).argmax()
                report = (
                    f"{self._place(match)} writes {values[worst]:.6g} as {texts[worst].strip()}, "
                    "which is too coarse for this input. Give it more digits, as in the format .9e."
                )
                if error > _LOST and np.ptp(shown) == 0:
                    raise ValueError(report)
                warn(report)
            elif not laws[name].bounded and name not in counts:
                self._warn_of_zeros(match, float(laws[name].from_standard(_LOW_TAIL)[0]))

    def _warn_of_long_field(self, match: re.Match[str], law: Law, count: bool) -> None:
        """With what adjoins it, such as a sign or an exponent."""
        start, end = match.span()
        before = _NUMERIC.match(self.text[max(start - numerals.WIDEST, 0) : start][::-1])
        after = _NUMERIC.match(self.text, end)
        if not (extra := sum(len(each[0]) for each in (before, after) if each)) and not match[2]:
            return
        with contextlib.suppress(ValueError):  # a run will say so, if it meets such a value
            texts = [self._number(match, v, count) for v in law.from_standard(_PROBES).tolist()]
            if (longest := max(len(text.strip()) for text in texts) + extra) > numerals.WIDEST:
                cure = "Give a shorter format." if after and after[0] else "Leave the format out."
                warn(
                    f"{self._place(match)} takes {longest} characters. CalculiX reads only "
                    f"{numerals.WIDEST}, and drops the exponent's end. {cure}"
                )

    def _warn_of_zeros(self, match: re.Match[str], low: float) -> None:
        """The lower tail of a skewed input may be all that matters."""
        with contextlib.suppress(ValueError):  # of a value too wide
            if low > 0 and numerals.read(numerals.written(low, match[2])) == 0:
                warn(f"{self._place(match)} writes a low value, {low:.3g}, as 0. Use the format e.")

    def _line(self, match: re.Match[str]) -> int:
        return self.text.count("\n", 0, match.start()) + 1

    def _place(self, match: re.Match[str]) -> str:
        return f"{self.label}, line {self._line(match)}: {match[0]}"

    def _is_signed(self, match: re.Match[str]) -> bool:
        return self.text[match.start() - 1 : match.start()] in ("+", "-")

    def _number(self, match: re.Match[str], value: float, count: bool = False) -> str:
        try:
            return numerals.written(value, match[2], count, self._is_signed(match))
        except ValueError as error:
            raise ValueError(f"{self._place(match)}: {error}") from None

    def filled(self, values: Mapping[str, float], counts: Collection[str] = ()) -> str:
        """`counts` are the inputs that may be meant as whole numbers."""
        parts, end = [], 0
        for match in _PLACEHOLDER.finditer(self.text):
            number = self._number(match, float(values[match[1]]), match[1] in counts)
            start = match.start()
            if number.startswith("-") and not match[2] and _LONE_SIGN.match(self.text, start):
                start -= 1  # few solvers read two signs
                number = {"-": "+", "+": "-"}[self.text[start]] + number[1:]
            parts += [self.text[end:start], number]
            end = match.end()
        return "".join(parts) + self.text[end:]

    def write(self, path: Path, values: Mapping[str, float], counts: Collection[str] = ()) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.filled(values, counts).encode(self.encoding, _errors(self.encoding)))


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"
