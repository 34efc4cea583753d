"""The other side of the benchmark. Takes a task as JSON and prints its result as JSON."""

import json
import sys
import timeit
from pathlib import Path
from typing import Any, Callable

import numpy as np

Task = dict[str, Any]


def fastest(task: Task, call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, number=1, repeat=task["repeats"]))


def product(task: Task) -> Task:
    """Gives OpenBLAS the better of one large product and a stack of tiles."""
    rows, depth, columns = task["shape"]
    a, b, c = np.random.randn(rows, depth), np.random.randn(depth, columns), np.empty((rows, columns))
    tiles, out = a.reshape(-1, 48, depth), c.reshape(-1, 48, columns)
    return {"seconds": min(fastest(task, lambda: np.matmul(a, b, out=c)), fastest(task, lambda: np.matmul(tiles, b, out=out)))}


def lorenz(task: Task) -> Task:
    from scipy.integrate import solve_ivp

    def field(_: float, y: np.ndarray) -> list[float]:
        return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]

    return {"seconds": fastest(task, lambda: solve_ivp(field, (0, 10), [1, 1, 1], "RK45", rtol=1e-7, atol=1e-9))}


def iteration(task: Task) -> Task:
    """Trains from koopnode's data and weights, and also returns the first gradient."""
    import torch

    folder = Path(task["folder"])
    states = torch.from_numpy(np.load(folder / "states.npy"))
    shapes = json.loads((folder / "shapes.json").read_text())
    pieces = torch.from_numpy(np.load(folder / "weights.npy")).split([int(np.prod(s)) for s in shapes])
    weights = [piece.reshape(shape).clone().requires_grad_() for piece, shape in zip(pieces, shapes)]
    inner = weights[2:-2]

    def field(_: torch.Tensor, h: torch.Tensor) -> torch.Tensor:
        if task["network"] == "sine":
            return ((h @ inner[0]).sin() * (h @ inner[1]).tanh()) @ inner[2]
        return ((h @ inner[0]).tanh() @ inner[1]).tanh() @ inner[2]

    def middle(h: torch.Tensor) -> torch.Tensor:
        if task["network"] == "mlp":
            for matrix, bias in zip(inner[::2], inner[1::2]):
                h = h + torch.addmm(bias, h, matrix).tanh()
            return h
        import torchdiffeq

        span, tolerances = torch.tensor([0, 1], dtype=h.dtype), {"rtol": 1e-7, "atol": 1e-9}
        if task["mode"] == "direct":
            return torchdiffeq.odeint(field, h, span, **tolerances)[1]
        norm = {"norm": "seminorm"} if task["mode"] == "seminorm" else {}
        return torchdiffeq.odeint_adjoint(field, h, span, adjoint_params=inner, adjoint_options=norm, **tolerances)[1]

    optimiser = torch.optim.Adam(weights, lr=0.001)
    first: list[float] = []

    def step() -> None:
        z = states.flatten(0, 1)
        features = torch.addmm(weights[-1], middle(torch.addmm(weights[1], z, weights[0])), weights[-2])
        lifted = torch.hstack([torch.ones_like(z[:, :1]), z, features]).unflatten(0, states.shape[:2])
        x, y = lifted[:, :-1].flatten(0, 1), lifted[:, 1:].flatten(0, 1)
        fixed = x.detach()
        k = torch.linalg.solve(fixed.T @ fixed + 0.01 * torch.eye(x.shape[1], dtype=x.dtype), fixed.T @ y.detach())
        optimiser.zero_grad()
        (y - x @ k).square().sum().backward()
        if not first:
            first.extend(torch.cat([w.grad.flatten() for w in weights]).tolist())
        optimiser.step()

    return {"seconds": fastest(task, step), "gradient": first}


if __name__ == "__main__":
    given = json.loads(sys.argv[1])
    print(json.dumps({"product": product, "lorenz": lorenz, "iteration": iteration}[given["kind"]](given)))
