"""What the peers share. Each takes a task as JSON and prints its result as JSON."""

import json
import sys
import timeit
from pathlib import Path
from typing import Any, Callable

import numpy as np

Task = dict[str, Any]


def fastest(task: Task, call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, number=1, repeat=task["repeats"]))


def problem(task: Task) -> tuple[np.ndarray, list[np.ndarray]]:
    """Returns the states and the weights that koopnode left in the task's folder."""
    folder, dtype = Path(task["folder"]), np.float32 if task["single"] else np.float64
    shapes = json.loads((folder / "shapes.json").read_text())
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    pieces = np.split(np.load(folder / "weights.npy").astype(dtype), ends[:-1])
    return np.load(folder / "states.npy").astype(dtype), [piece.reshape(shape) for piece, shape in zip(pieces, shapes)]


def tolerances(task: Task) -> dict[str, float]:
    return {"rtol": task["tolerance"], "atol": task["tolerance"] / 100}


def serve(kinds: dict[str, Callable[[Task], Task]], versions: str) -> None:
    task = json.loads(sys.argv[1])
    print(json.dumps(kinds[task["kind"]](task) | {"versions": versions}))
