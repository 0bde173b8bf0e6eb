"""Record the animation at the top of each environment's page: `python -m tools.pictures [PROBLEM]...`."""

import io
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from PIL import Image

import flexenv
from flexenv.core.problem import PROBLEMS
from flexenv.io.files import write_atomically
from flexenv_cli.policies import resolve

IMAGES = Path(__file__).parents[1] / "docs" / "images"
MAX_FRAMES = 20
COLOURS = 48


class Scene(NamedTuple):
    scenario: str
    policy: str
    skipped_steps: int  # so that the first frame shows the system at work
    milliseconds: int  # a frame


SCENES = {
    "allocation": Scene("chain-6", "pretrained", 12, 900),
    "postponement": Scene("shared-workers", "tuned", 189, 600),
    "make-to-stock": Scene("make-to-stock-hard", "tuned", 1000, 600),
    "design": Scene("four-line", "greedy", 0, 1200),
    "capacity": Scene("capacity-mixed", "saa", 0, 1200),
}


def frames_of(scene: Scene) -> Iterator[Image.Image]:
    """Play one episode, and yield the environment's own picture of each step that changes its state."""
    scenario = flexenv.load_scenario(scene.scenario)
    env = gym.make(PROBLEMS[scenario.problem].env_id, scenario=scenario, render_mode="rgb_array")
    policy = resolve(scene.policy, scenario, seed=0, report=lambda *_: None)
    observation, _ = env.reset(seed=0)
    state = None
    for step in itertools.count():
        before = observation
        action, state = policy.predict(observation, state)
        observation, _, terminated, truncated, _ = env.step(action)
        if step >= scene.skipped_steps and not np.array_equal(observation, before):
            yield Image.fromarray(env.render())
        if terminated or truncated:
            return


def record(scene: Scene) -> bytes:
    """Return a GIF that loops. It opens on the last frame, which is all that a still viewer shows."""
    frames = list(itertools.islice(frames_of(scene), MAX_FRAMES))
    *others, last = (frame.quantize(COLOURS, Image.Quantize.MAXCOVERAGE) for frame in frames)
    gif = io.BytesIO()
    last.save(gif, "GIF", save_all=True, append_images=others, duration=scene.milliseconds, loop=0)
    return gif.getvalue()


if __name__ == "__main__":
    for problem in sys.argv[1:] or SCENES:
        write_atomically(IMAGES / f"{problem}.gif", record(SCENES[problem]))
