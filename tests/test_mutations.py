"""Whatever is done to a scenario or a history, it loads or raises our own error."""

import contextlib
import random
import re

import numpy as np
import pytest

import flexenv
from flexenv.core.problem import shipped_scenarios
from flexenv.fitting import fit_scenario, read_history
from tests.fitting.test_reading import SAME, workbook
from tests.support import SCENARIOS, draw_actions, problem_of

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")

ROUNDS = 80
NUMBERS = [b"0", b"1", b"2", b"-1", b"0.5", b"1e-300", b"1e9", b"1e300", b"nan", b"inf", b"9" * 30, b"1,5"]
SCRAPS = [
    *NUMBERS,
    b"",
    b"true",
    b'""',
    b'"',
    b"[]",
    b"[[1]]",
    b"{}",
    b"\n",
    b",",
    b";",
    b"\x00",
    b"\xff",
    b"#",
]
SCRAPS += [b"Total", b"2024-13-45", b"1900-01-01", "²".encode(), "٣".encode()]


def mutate(content, rng):
    for _ in range(rng.choice([1, 1, 2, 3])):
        lines, kind = content.split(b"\n"), rng.random()
        pattern, scraps = (rb"[\d.]+", NUMBERS) if kind < 0.4 else (rb'"[^"\n]*"|[\w.-]+|[^\w]', SCRAPS)
        if kind < 0.75 and (found := list(re.finditer(pattern, content))):
            start, end = rng.choice(found).span()
            content = content[:start] + rng.choice(scraps) + content[end:]
        elif kind < 0.95:
            lines[rng.randrange(len(lines))] = rng.choice([b"", *rng.choices(lines, k=1)])
            content = b"\n".join(lines)
        else:
            content = content[: rng.randrange(len(content) + 1)]
    return content


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_mutated_scenario_steps_or_is_refused(tmp_path, name):
    rng, path, loaded = random.Random(name), tmp_path / "mutant.toml", 0
    original = re.sub(rb"#.*\n", b"\n", shipped_scenarios()[name].read_bytes())
    for _ in range(ROUNDS):
        path.write_bytes(mutate(original, rng))
        with contextlib.suppress(flexenv.InputError):
            scenario = flexenv.load_scenario(path)
            simulator = problem_of(scenario).simulator(scenario, 1)
            simulator.seed(0)
            simulator.reset()
            observations, rewards, *_ = simulator.step(draw_actions(simulator.view.action_space, (1,)))
            assert simulator.view.observation_space.contains(observations[0]), path.read_text()
            assert np.isfinite(rewards).all(), path.read_text()
            loaded += 1
    assert 0 < loaded < ROUNDS


def test_a_mutated_history_fits_or_is_refused(tmp_path):
    rng, path, loaded = random.Random(0), tmp_path / "mutant.csv", 0
    originals = [each if isinstance(each, bytes) else each.encode() for each in SAME.values()]
    originals.append(workbook(tmp_path / "book.xlsx", "Sales").read_bytes())
    for _ in range(10 * ROUNDS):
        path.write_bytes(mutate(rng.choice(originals), rng))
        with contextlib.suppress(flexenv.InputError):
            history = read_history(path, gaps=rng.choice([None, "skip"]), repeats=rng.choice([None, "sum"]))
            assert (history.demand >= 0).all()
            fit_scenario(history, "two-plant", replay=rng.random() < 0.7).to_toml()
            loaded += 1
    assert 0 < loaded < 10 * ROUNDS
