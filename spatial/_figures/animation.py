"""A field through time, as a GIF. What does not change is drawn once."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from epifield._figures import literal, new_figure
from epifield._files import write_atomically
from spatial._figures.maps import Panel, section_note
from spatial._figures.painter import NoOpenGLError, Painter
from spatial._figures.sheet import Sheet
from spatial._figures.style import ACCENT, INK, Scale, any_script, heading, tidy

_MILLISECONDS, _LAST_PAUSE = 6000, 1500
_FIELD_COLOURS = 128


@any_script()
def draw_animation(
    path: Path,
    painter: Painter,
    frames: Sequence[Panel],
    scale: Scale,
    title: str,
    large_town: float,
) -> list[str]:
    """Return any warnings."""
    try:
        if painter.stored.dimension == 1:
            first, *others = _profiles(painter, frames, scale, title)
        else:
            first, *others = _maps(painter, frames, scale, title, large_town)
    except NoOpenGLError as error:
        return [str(error)]
    pause = min(_MILLISECONDS // len(frames), 500)
    film = io.BytesIO()
    durations = [pause] * len(others) + [_LAST_PAUSE]
    first.save(
        film, "GIF", save_all=True, append_images=others, duration=durations, loop=0, optimize=False
    )
    write_atomically(path, film.getvalue())
    return []


def _maps(
    painter: Painter, frames: Sequence[Panel], scale: Scale, title: str, large_town: float
) -> Iterator[Image.Image]:
    images = painter.images(scale.fractions(values) for _, values in frames)
    sheet = Sheet(painter, 1, title, large_town)
    sheet.add_key(scale, any_missing=False)
    axes = sheet.maps[0]
    canvas: Any = sheet.figure.canvas
    caption = axes.set_title("", size=12, color=INK, y=1, pad=3)
    sheet.figure.set_facecolor("none")
    axes.set_facecolor("none")
    canvas.draw()
    still = canvas.copy_from_bbox(sheet.figure.bbox)
    width, height = canvas.get_width_height()
    left, bottom, right, top = (round(edge) for edge in axes.bbox.extents)
    colours, palette = scale.palette(), None
    for (text, _), image in zip(frames, images, strict=True):
        field = Image.fromarray(image)
        page = Image.new("L", (width, height))
        fitted = field.resize((right - left, top - bottom), Image.Resampling.NEAREST)
        page.paste(fitted, (left, height - top))
        page.putpalette(colours[:, :3].tobytes())
        canvas.restore_region(still)
        caption.set_text(", ".join(filter(None, [literal(text), section_note(painter)])))
        axes.draw_artist(caption)
        picture, overlay = page.convert("RGB"), _picture(canvas)
        picture.paste(overlay, mask=overlay)
        palette = palette or _shared_palette(picture, colours)
        yield picture.quantize(palette=palette, dither=Image.Dither.NONE)


def _shared_palette(picture: Image.Image, colours: np.ndarray) -> Image.Image:
    """One palette for all frames, so that nothing flickers."""
    others = picture.quantize(256 - _FIELD_COLOURS, Image.Quantize.FASTOCTREE).getpalette() or []
    palette = Image.new("P", (1, 1))
    palette.putpalette([*colours[:: 256 // _FIELD_COLOURS, :3].tobytes(), *others])
    return palette


def _profiles(
    painter: Painter, frames: Sequence[Panel], scale: Scale, title: str
) -> Iterator[Image.Image]:
    figure = new_figure(7, 4)
    figure.suptitle(heading(title, figure), color=INK)
    axes, x = figure.add_subplot(), painter.stored.array("points")[:, 0]
    tidy(axes, "x (km)", scale.label)
    scale.format_axis(axes.yaxis)
    axes.set(xlim=(x.min(), x.max()), ylim=(scale.low, 1.12 * scale.high))
    (line,) = axes.plot([], [], color=ACCENT, lw=2)
    caption = axes.text(0.02, 0.94, "", transform=axes.transAxes, color=INK)
    canvas: Any = figure.canvas
    canvas.draw()
    still = canvas.copy_from_bbox(figure.bbox)
    for text, values in frames:
        canvas.restore_region(still)
        line.set_data(x, values)
        caption.set_text(literal(text))
        axes.draw_artist(line)
        axes.draw_artist(caption)
        yield _picture(canvas).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)


def _picture(canvas: Any) -> Image.Image:
    return Image.fromarray(np.asarray(canvas.buffer_rgba()))
