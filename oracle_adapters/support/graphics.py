"""Small line charts as inline SVG, and the images that a user's function supplies for a person to judge.

A chart serves the report and the labelling page, and takes about a millisecond.
"""

import io
import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from markupsafe import Markup

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.trace import Signal

_WIDTH, _HEIGHT = 420, 170
_RIGHT, _TOP, _BOTTOM = 392, 26, 132
_FONT = 14
_LETTER = 0.64 * _FONT
"""The width of a digit in the widest of the usual fonts."""
_COLUMNS = 350

MAX_BYTES = 50 * 2**20

_SIGNATURES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"GIF8": "image/gif", b"RIFF": "image/webp"}


@dataclass(frozen=True, eq=False)
class Breach:
    """A limit at each sample, the window in which it applies, and the sample at which it is broken most."""

    limits: Signal
    sample: int
    window: tuple[float, float] | None


def line_chart(x: Signal, y: Signal, title: str, x_title: str = "time", breach: Breach | None = None) -> Markup:
    """Draw y against a rising x. The line breaks where y is not finite. A logarithmic sweep gets such an axis."""
    scale = np.log10 if _is_logarithmic(x) else np.asarray
    y = np.where(np.abs(y) < 1e300, y, np.nan)
    (x_low, x_high), (y_low, y_high) = _limits(x), _limits(np.r_[y, breach.limits] if breach else y)
    y_ticks = _ticks(y_low, y_high)
    left = math.ceil(8 + _LETTER * max(3, *(len(f"{tick:.6g}") for tick in y_ticks)))
    first, last = float(scale(x_low)), float(scale(x_high))
    x_ticks = _ticks(x_low, x_high)
    if scale is np.log10:
        x_ticks = [10.0**power for power in range(math.ceil(first - 1e-9), math.floor(last + 1e-9) + 1)]
    widest = _LETTER * (1 + max(len(f"{tick:.6g}") for tick in x_ticks))
    x_ticks = x_ticks[:: math.ceil(widest * len(x_ticks) / (_RIGHT - left + widest))]

    def across(value: float) -> float:
        return left + (float(scale(value)) - first) / (last - first) * (_RIGHT - left)

    def up(value: float) -> float:
        return _BOTTOM - (value - y_low) / (y_high - y_low) * (_BOTTOM - _TOP)

    def line(values: Signal) -> str:
        path, pen_down = [], False
        for index in _outline(values):
            if math.isfinite(values[index]):
                place = f"{across(x[index]):.1f} {up(values[index]):.1f}"
                path.append(f"L{place}" if pen_down else f"M{place}h0")
            pen_down = math.isfinite(values[index])
        return "".join(path)

    under, over = Markup(), Markup()
    if breach is not None:
        start, end = (across(each) for each in np.clip(breach.window or (x_low, x_low), x_low, x_high))
        moment, height = across(x[breach.sample]), up(np.nan_to_num(y[breach.sample], nan=y_high))
        under = Markup('<path class="window" d="M{:.1f} {}H{:.1f}V{}H{:.1f}z" fill="#f1f1e6"/>')
        under = under.format(start, _TOP, end, _BOTTOM, start)
        over = Markup(
            '<g stroke="#c74e00" stroke-width="1.4" fill="none"><path class="limit" d="{}" stroke-dasharray="5 3"/>'
            '<circle class="moment" cx="{:.1f}" cy="{:.1f}" r="5"/></g>'
        ).format(line(breach.limits), moment, height)
    grid = [f"M{left} {up(tick):.1f}H{_RIGHT}" for tick in y_ticks]
    texts: list[tuple[float, float, str, str]] = []
    texts += [(left - 5, up(tick) + 4, "end", f"{tick:.6g}") for tick in y_ticks]
    texts += [(across(tick), _BOTTOM + 17, "middle", f"{tick:.6g}") for tick in x_ticks]
    texts += [(left, 15, "start", title), ((left + _RIGHT) / 2, _HEIGHT - 4, "middle", x_title)]
    labels = (Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="{}">{}</text>').format(*text) for text in texts)
    frame = f"M{left} {_TOP}V{_BOTTOM}H{_RIGHT}"
    return Markup(
        f'<svg class="chart" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{{}}" font-size="{_FONT}"'
        ' fill="#333">{}<path d="{}" stroke="#ddd"/><path d="{}" stroke="#777" fill="none"/>'
        '<path d="{}" stroke="#0072b2" stroke-width="1.6" stroke-linecap="round" fill="none"/>{}{}</svg>'
    ).format(f"{title} against {x_title}", under, "".join(grid), frame, line(y), over, Markup().join(labels))


def _is_logarithmic(x: Signal) -> bool:
    if len(x) < 3 or x[0] <= 0 or x[-1] < 100 * x[0]:
        return False
    steps = np.diff(np.log(x))
    return bool(np.allclose(steps, steps[0], rtol=0.1))


def _limits(values: Signal) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    padding = 0.0 if high - low > max(1e-300, 1e-12 * abs(high)) else max(abs(high) / 10, 1e-300) if high else 1.0
    return low - padding, high + padding


def _ticks(low: float, high: float) -> list[float]:
    rough = (high - low) / 5
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough * (1 - 1e-9))
    return [number * step + 0.0 for number in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def _outline(y: Signal) -> list[int]:
    """The samples to draw. Each column of pixels keeps its lowest and highest, so that no spike is lost."""
    if len(y) <= 2 * _COLUMNS:
        return list(range(len(y)))
    size = math.ceil(len(y) / _COLUMNS)
    columns = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    starts = np.arange(len(columns)) * size
    kept = np.concatenate([[0, len(y) - 1], starts + columns.argmin(axis=1), starts + columns.argmax(axis=1)])
    return [int(index) for index in np.unique(np.minimum(kept, len(y) - 1))]


@dataclass(frozen=True)
class Picture:
    content: bytes
    media_type: str


def as_picture(value: object) -> Picture | None:
    """A picture from an image's bytes, its path, a matplotlib figure or a Pillow image. None for anything else."""
    stream = io.BytesIO()
    if isinstance(value, bytes | bytearray):
        stream.write(value)
    elif isinstance(value, str | os.PathLike):
        with Path(value).open("rb") as file:
            stream.write(file.read(MAX_BYTES + 1))
    elif hasattr(value, "savefig"):
        value.savefig(stream, format="png")
    elif hasattr(value, "getpixel") and hasattr(value, "save"):
        value.save(stream, format="png")
    else:
        return None
    content = stream.getvalue()
    if len(content) > MAX_BYTES:
        raise InputError(f"the image is larger than {MAX_BYTES // 2**20} MiB, which is the limit.")
    for signature, media_type in _SIGNATURES.items():
        if content.startswith(signature):
            return Picture(content, media_type)
    if b"<svg" in content[:2000]:
        return Picture(content, "image/svg+xml")
    raise InputError("the image is not PNG, JPEG, GIF, WebP or SVG.")
