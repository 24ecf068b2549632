"""Writes frames to a GIF or an MP4 that plays at the rate asked for."""

from __future__ import annotations

import contextlib
import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ra_envs.rendering import palette
from ra_solvers import InputError
from ra_solvers.checks import real_number

Frame = NDArray[np.uint8]  # (height, width, 3)

MAX_FPS = {".gif": 50, ".mp4": 120}  # browsers slow a GIF down if its frames last under 20 ms
MAX_GIF_PIXELS = 2 * 10**9  # in all frames; Pillow holds a GIF in memory, at up to a byte a pixel
GIF_TICK = 10  # ms; a GIF counts time in these


def save_video(frames: Iterable[Frame], path: str | os.PathLike[str], fps: float) -> None:
    """Write RGB frames to a `.gif` or an `.mp4`. If that fails, a file already there is left as it was.

    For true speed with one frame a step, pass `fps=env.metadata["render_fps"]`. An MP4 needs the extra
    `video`.
    """
    file = Path(path).expanduser()
    check_video(file, fps)
    with replacing(file) as draft:
        (_write_gif if file.suffix.lower() == ".gif" else _write_mp4)(_checked(frames), draft, fps)


def check_video(file: Path, fps: float) -> None:
    """Refuse, before any frame is drawn, a video that cannot be written."""
    kind = file.suffix.lower()
    if kind not in MAX_FPS:
        raise InputError(f"cannot save {file}; expected a name that ends in .gif or .mp4")
    real_number(f"the frame rate of a {kind} file", fps, 0.1, MAX_FPS[kind])
    if kind == ".mp4":
        import imageio_ffmpeg

        imageio_ffmpeg.get_ffmpeg_exe()


def scratch_folder(file: Path) -> tempfile.TemporaryDirectory[str]:
    """Make a temporary folder beside a file, or say why nothing can be saved there."""
    if file.is_dir():
        raise InputError(f"cannot save {file}: it is a folder; give the name of a file")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(dir=file.parent, prefix=".saving-")
    except OSError as error:
        raise InputError(
            f"cannot save {file}: {file.parent} is no folder to write in ({error.strerror})"
        ) from None


@contextlib.contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `file` once it is whole."""
    with scratch_folder(file) as folder:
        draft = Path(folder).absolute() / f"draft{file.suffix.lower()}"
        try:
            yield draft
            draft.replace(file)
        except OSError as error:  # which would name the draft, or no file at all
            raise OSError(error.errno, error.strerror or str(error), str(file)) from error


def _checked(frames: Iterable[Frame]) -> Iterator[Frame]:
    shape = None
    for number, frame in enumerate(frames):
        if not isinstance(frame, np.ndarray) or frame.dtype != np.uint8 or frame.shape[2:] != (3,):
            found = f"{frame.dtype} of shape {frame.shape}" if isinstance(frame, np.ndarray) else repr(frame)
            raise InputError(
                f"frame {number} is {found[:60]}; expected uint8 of shape (height, width, 3), "
                'as env.render() gives with render_mode="rgb_array"'
            )
        shape = shape or frame.shape
        if frame.shape != shape:
            raise InputError(f"frame {number} has shape {frame.shape}; expected the first frame's, {shape}")
        yield frame
    if shape is None:
        raise InputError("there are no frames to save")


def _gif_palette(first: Frame) -> Image.Image:
    """Choose colours once for all frames, so that nothing flickers and still areas are stored once."""
    # Failures, trails and the like are not in the first frame, so their tints are put in by name.
    tints = [
        palette.mix(colour, palette.WHITE, share / 6) for colour in palette.ACCENTS for share in range(6)
    ]
    flat = np.array([palette.WHITE, palette.GROUND, palette.VERGE, palette.ROAD, palette.OBSTACLE])
    found = Image.fromarray(first).quantize(250 - len(tints), Image.Quantize.MAXCOVERAGE).getpalette()
    seen = np.reshape(found or [], (-1, 3))
    # Pillow matches colours coarsely, and would let a near neighbour tint the large flat areas.
    seen = seen[np.abs(seen[:, None] - flat).max(axis=2).min(axis=1) > 6]
    image = Image.new("P", (1, 1))
    image.putpalette(np.vstack([flat, tints, seen]).ravel().tolist())
    return image


def _write_gif(frames: Iterator[Frame], file: Path, fps: float) -> None:
    first = next(frames)
    colours = _gif_palette(first)

    def images() -> Iterator[Image.Image]:
        for number, frame in enumerate(itertools.chain([first], frames)):
            if (number + 1) * (frame.size // 3) > MAX_GIF_PIXELS:
                raise InputError(f"a GIF of this size holds at most {number} frames; save an .mp4")
            image = Image.fromarray(frame).quantize(palette=colours, dither=Image.Dither.NONE)
            # Rounding the moments at which frames change, not their lengths, lets no error build up.
            begin, end = (round(1000 * edge / fps / GIF_TICK) for edge in (number, number + 1))
            image.info["duration"] = GIF_TICK * (end - begin)
            yield image

    sequence = images()
    next(sequence).save(file, save_all=True, append_images=sequence, loop=0)


def _write_mp4(frames: Iterator[Frame], file: Path, fps: float) -> None:
    import imageio_ffmpeg

    first = next(frames)
    height, width, _ = first.shape
    padding = ((0, height % 2), (0, width % 2), (0, 0))  # players want H.264 with even sides
    writer = imageio_ffmpeg.write_frames(
        str(file),
        (width + width % 2, height + height % 2),
        fps=fps,
        quality=None,
        macro_block_size=2,
        ffmpeg_log_level="error",
        output_params=["-crf", "18", "-preset", "fast", "-movflags", "+faststart"],
    )
    with contextlib.closing(writer):
        writer.send(None)
        for frame in itertools.chain([first], frames):
            writer.send(np.ascontiguousarray(np.pad(frame, padding, mode="edge")))
    # The writer does not report an encoder that failed after its last frame, as on a full disk.
    try:
        imageio_ffmpeg.count_frames_and_secs(file)
    except RuntimeError:
        raise OSError("the video encoder could not finish the file; is the disk full?") from None
