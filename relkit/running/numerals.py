"""Writing a number so that a solver reads it right."""

import math
import re

# CalculiX and Abaqus read so many characters of a number, and drop the rest with its exponent.
WIDEST = 20
# No field is wider, and no format has more digits.
_MOST = 400
_FORMAT = re.compile(
    r"(?P<head>(?:.?[<>=^])?[+\- ]?z?)#?(?P<size>0?(?P<width>\d*)[,_]?(?:\.(?P<digits>\d+))?)"
    r"(?P<kind>[a-zA-Z%]?)",
    re.DOTALL,
)
_NASTRAN = re.compile(r"nastran(8|16)")
_SHORT_EXPONENT = re.compile(r"e?([+-])0*(?=\d+$)")


def written(value: float, spec: str, count: bool = False, signed: bool = False) -> str:
    """In Python's format `spec`, or one of Nastran's. If `signed`, a sign stands before it.

    Fortran's F10.3 reads 350 as 0.350, so a number gets a point unless it is a `count`.
    """
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    if not spec:
        return _within(value, WIDEST - signed)
    if nastran := _NASTRAN.fullmatch(spec):
        return _for_nastran(value, int(nastran[1]))
    parts = _FORMAT.fullmatch(spec)
    if parts is None or any(int(parts[name] or 0) > _MOST for name in ("width", "digits")):
        raise ValueError(f"{spec!r} is not a format such as 10.3e, nastran8 or nastran16")
    if parts["kind"] == "d" and not value.is_integer():
        raise ValueError(f"the format d is for whole numbers, not {value:g}")
    text = format(int(value) if parts["kind"] == "d" else value, spec)
    if needs_point(spec, text) and not (count and value.is_integer()):
        text = format(value, f"{parts['head']}#{parts['size']}{parts['kind']}")
        while len(text) > int(parts["width"]) and (shorter := _less_a_zero(text)) != text:
            text = shorter
    if parts["width"] and len(text) > int(parts["width"]):
        raise ValueError(f"{text} does not fit, and would shift the columns after it")
    return text


def needs_point(spec: str, text: str, fixed_too: bool = False) -> bool:
    """Whether it fills a field without a point. A format such as 5.0f may ask for that."""
    parts, kinds = _FORMAT.fullmatch(spec), "gGeE" + "fF" * fixed_too
    return bool(parts and parts["width"] and parts["kind"] in kinds and "." not in text)


def read(text: str) -> float | None:
    """None for a text that is more than a number."""
    try:
        return float(re.sub(r"(?<=[\d.])([+-]\d)", r"e\1", text))
    except ValueError:
        return None


def _less_a_zero(text: str) -> str:
    return re.sub(r"(\.\d*)0(?=[eE]|$)", r"\1", text)


def _within(value: float, width: int) -> str:
    """Exact if that fits. Else it keeps 12 digits at least."""
    text, digits = repr(value), 16
    text = text if "." in text else text.replace("e", ".0e")
    while len(text) > width:
        text, digits = f"{value:.{digits}e}", digits - 1
    return text


def _for_nastran(value: float, width: int) -> str:
    """The nearest that fits, of forms like 350.0234, -.012345 and 1.2345-5."""
    texts = [re.sub(r"^(-?)0(?=\.\d)", r"\1", f"{value:#.{n}f}") for n in range(width)]
    texts += [_SHORT_EXPONENT.sub(r"\1", f"{value:#.{n}e}") for n in range(width)]
    fitting = [text for text in texts if len(text) <= width]
    return min(fitting, key=lambda text: abs((read(text) or 0.0) - value)).rjust(width)
