"""Checks ONNX files and forecasts with them in ONNX Runtime: a list of jobs in, a list of forecasts out, as JSON."""

import json
import sys
from typing import Any

import numpy as np
import onnx
import onnxruntime


def forecast(job: dict[str, Any]) -> list[list[float]]:
    """Returns, for each history, its steps' states laid end to end."""
    onnx.checker.check_model(job["Path"], full_check=True)
    session = onnxruntime.InferenceSession(job["Path"])
    shapes = {port.name: port.shape for port in session.get_inputs()}
    history = np.array(job["Histories"]).reshape(-1, *shapes["history"][1:])
    steps = []
    for row in job["Future"]:
        inputs = np.tile(np.array(row, dtype=float), (len(history), 1))
        given = {"history": history, "next_inputs": inputs}
        (states,) = session.run(["next"], {name: given[name] for name in shapes})
        history = np.concatenate([history[:, 1:], np.hstack([states, inputs])[:, None]], axis=1)
        steps.append(states)
    return np.hstack(steps).tolist()


json.dump([forecast(job) for job in json.load(sys.stdin)], sys.stdout)
