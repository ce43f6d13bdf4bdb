"""A replay as a GIF."""

import io
import math
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from evacgym.analysis.replays.frames import Frames
from evacgym.building.drawing.floor_plan import bounds, plan_of
from evacgym.building.drawing.frame import paint
from evacgym.core.writing import SIGNATURE
from evacgym.draw.colours import INK, PEOPLE, REACH, SAFE, SIGHT, THREAT, WALL

_WIDTH, _MOST_HEIGHT, _HEAD, _FOOT = 440, 480, 52, 34  # pixels, for one policy
_MOST_FRAMES = 160  # a longer episode skips seconds
_FRAME_MS, _PAUSE_MS = 150, 2500
_KEY = (
    ("●", PEOPLE, "people"),
    ("◆", THREAT, "threat"),
    ("■", SIGHT, "in sight"),
    ("■", REACH, "in reach"),
    ("⬢", SAFE, "exit"),
)


def replay_gif(replay: Frames) -> bytes:
    graph = replay.graph
    across, down = np.ptp(bounds(plan_of(graph)), axis=0)
    size = _WIDTH, int(np.clip(_WIDTH * down / across, 60, _MOST_HEIGHT))
    totals = {name: replay.totals(name) for name in replay.traces}
    fonts = Path(matplotlib.get_data_path(), "fonts", "ttf")
    plain, bold = (
        ImageFont.truetype(fonts / "DejaVuSans.ttf", 13),
        ImageFont.truetype(fonts / "DejaVuSans-Bold.ttf", 16),
    )

    paper = Image.new("RGB", (_WIDTH * len(totals), _HEAD + size[1] + _FOOT), "white")
    pen, foot, left = ImageDraw.Draw(paper), paper.height - _FOOT / 2, 74.0
    for side, name in enumerate(totals):
        pen.text(((side + 0.5) * _WIDTH, 16), " ".join(name.split())[-36:], INK, bold, anchor="mm")
    for symbol, colour, meaning in _KEY:
        pen.text((left, foot), symbol, colour, bold, anchor="lm")
        pen.text((left + 17, foot), meaning, INK, plain, anchor="lm")
        left += 28 + pen.textlength(meaning, plain)

    frames, palette = [], _palette()
    for second in [*range(0, replay.seconds, math.ceil(replay.seconds / _MOST_FRAMES) or 1), replay.seconds]:
        image, danger = paper.copy(), replay.danger(second)
        pen = ImageDraw.Draw(image)
        for side, (name, rows) in enumerate(totals.items()):
            picture = paint(graph, size, *replay.crowds(name, second), danger.points, danger.seen, danger.deadly)
            image.paste(picture, (side * _WIDTH, _HEAD))
            words = "casualties {}    escaped {}    inside {}".format(*rows[second])
            pen.text(((side + 0.5) * _WIDTH, 38), words, INK, plain, anchor="mm")
        pen.text((58, foot), f"{second} s", INK, bold, anchor="rm")
        frames.append(image.quantize(palette=palette, dither=Image.Dither.NONE))

    file, durations = io.BytesIO(), [_FRAME_MS] * (len(frames) - 1) + [_PAUSE_MS]
    duration = durations if len(frames) > 1 else _PAUSE_MS
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=duration, loop=0, comment=SIGNATURE)
    return file.getvalue()


def _palette() -> Image.Image:
    """Our colours, and their blends with each background. One small palette for all frames keeps the file small."""
    inks = np.array([ImageColor.getrgb(colour) for colour in (INK, WALL, PEOPLE, THREAT, SAFE)])
    grounds = np.array([ImageColor.getrgb(colour) for colour in ("white", SIGHT, REACH)])
    blends = np.linspace(inks[:, None], grounds, 5).round().astype(int).reshape(-1, 3)
    palette = Image.new("P", (1, 1))
    palette.putpalette([*np.unique(blends, axis=0).ravel().tolist(), 242, 242, 242])  # the last is a room's floor
    return palette
