"""Videos last as long as their episodes, and a failed save loses nothing."""

import errno
import re
import subprocess

import gymnasium
import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

from ra_envs.rendering import save_video
from ra_solvers import InputError, MPCPolicy


def ramp(count):
    """Frames with odd sides, in which a white bar grows by a column each."""
    return [
        np.tile(255 * (np.arange(101) <= n)[None, :, None], (31, 1, 3)).astype(np.uint8) for n in range(count)
    ]


def read_mp4(path, shape):
    """Decode a video, and return its frames and how long a player says that it lasts."""
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-i", path, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    decoded = subprocess.run(command, capture_output=True, check=True)
    seconds = re.search(rb"Duration: 00:00:([\d.]+)", decoded.stderr)[1]
    return np.frombuffer(decoded.stdout, np.uint8).reshape(-1, *shape), float(seconds)


@pytest.mark.parametrize("fps", [10, 30, 50, 12.5])
def test_a_gif_keeps_time_at_any_rate(tmp_path, fps):
    save_video(iter(ramp(60)), tmp_path / "new" / "a.GIF", fps)
    with Image.open(tmp_path / "new" / "a.GIF") as gif:
        read = [
            (each.info["duration"], np.array(each.convert("RGB"))) for each in ImageSequence.Iterator(gif)
        ]
    durations, frames = zip(*read, strict=True)
    assert np.cumsum(durations) == pytest.approx(1000 * np.arange(1, 61) / fps, abs=5)
    assert np.abs(np.array(frames, int) - ramp(60)).max() <= 8


def test_an_mp4_keeps_time_and_its_frames(tmp_path):
    save_video(ramp(25), tmp_path / "-a: b.mp4", 12.5)
    frames, seconds = read_mp4(tmp_path / "-a: b.mp4", (32, 102, 3))
    assert seconds == 2.0
    assert [int((frame[15, :, 0] > 128).sum()) for frame in frames] == list(range(1, 26))


@pytest.mark.parametrize("name", ["a.gif", "a.mp4"])
@pytest.mark.parametrize(
    ("frames", "fps", "words"),
    [
        ([], 10, "no frames"),
        ([*ramp(2), None], 10, "frame 2 is None.*rgb_array"),
        ([*ramp(2), ramp(1)[0][1:]], 10, "frame 2 has shape"),
        ([ramp(1)[0] / 255], 10, "frame 0 is float64"),
        (ramp(1), float("nan"), "frame rate"),
        (ramp(1), 1000, "frame rate"),
    ],
)
def test_a_refused_video_leaves_the_old_file(tmp_path, name, frames, fps, words):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=words):
        save_video(frames, tmp_path / name, fps)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "old")]


def test_a_full_disk_names_the_file_and_leaves_the_old_one(tmp_path, monkeypatch):
    def fill(image, file, **_):
        file.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Image.Image, "save", fill)
    (tmp_path / "a.gif").write_text("old")
    with pytest.raises(OSError, match=r"No space left on device: .*a\.gif"):
        save_video(ramp(2), tmp_path / "a.gif", 10)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_record_video_records_an_mpc_policy_at_true_speed(tmp_path):
    plain = gymnasium.make("ra_envs/ObstacleField-v0", render_mode="rgb_array")
    env = gymnasium.wrappers.RecordVideo(plain, str(tmp_path / "videos"))
    policy = MPCPolicy(env, "car_0")
    observation, _ = env.reset(seed=0, options={"state": [-1, 38, 0, 0, 5], "horizon": 15})
    for _ in range(15):
        action, _ = policy.predict(observation)
        env.unwrapped.show_plan("car_0", policy.plan)
        observation, *_, info = env.step(action)
    last = plain.render()
    env.close()
    frames, seconds = read_mp4(tmp_path / "videos" / "rl-video-episode-0.mp4", last.shape)
    assert (info["is_success"], seconds, len(frames)) == (True, 1.6, 16)
    assert np.argmin([np.abs(frame.astype(np.int16) - last).mean() for frame in frames]) == 15
