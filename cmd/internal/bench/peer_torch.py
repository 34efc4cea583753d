"""The side of PyTorch, torchdiffeq and SciPy."""

from typing import Callable

import numpy as np
import scipy
import torch
import torchdiffeq
from torch import Tensor

from peer import Task, fastest, problem, serve, tolerances


def lorenz(task: Task) -> Task:
    from scipy.integrate import solve_ivp

    def slope(_: float, y: np.ndarray) -> list[float]:
        return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]

    return {"seconds": fastest(task, lambda: solve_ivp(slope, (0, 10), [1, 1, 1], "RK45", rtol=1e-7, atol=1e-9))}


def tensors(task: Task) -> tuple[Tensor, list[Tensor]]:
    states, weights = problem(task)
    return torch.tensor(states), [torch.tensor(w, requires_grad=True) for w in weights]


def solve(task: Task, slope: Callable[[Tensor, Tensor], Tensor], h: Tensor, weights: list[Tensor]) -> Tensor:
    span = torch.tensor([0, 1], dtype=h.dtype)
    if task["mode"] == "direct":
        return torchdiffeq.odeint(slope, h, span, **tolerances(task))[1]
    norm = {"norm": "seminorm"} if task["mode"] == "seminorm" else {}
    return torchdiffeq.odeint_adjoint(slope, h, span, adjoint_params=weights, adjoint_options=norm, **tolerances(task))[1]


def flat(gradients: list[Tensor]) -> list[float]:
    return torch.cat([g.flatten() for g in gradients]).tolist()


def iteration(task: Task) -> Task:
    """Trains from koopnode's data and weights, and also returns the first gradient."""
    states, weights = tensors(task)
    inner = weights[2:-2]

    def middle(h: Tensor) -> Tensor:
        if task["network"] == "node":
            return solve(task, lambda _, h: ((h @ inner[0]).tanh() @ inner[1]).tanh() @ inner[2], h, inner)
        for matrix, bias in zip(inner[::2], inner[1::2]):
            h = h + torch.addmm(bias, h, matrix).tanh()
        return h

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
            first.extend(flat([w.grad for w in weights]))
        optimiser.step()

    return {"seconds": fastest(task, step), "gradient": first}


def field(task: Task) -> Task:
    """Differentiates the convolutional field, in the faster of the two memory formats."""
    images, weights = tensors(task)
    gradient: list[Tensor] = []

    def slope(_: Tensor, h: Tensor) -> Tensor:
        hidden = torch.conv2d(h, weights[0], weights[1].flatten(), padding=1).tanh()
        return torch.conv2d(hidden, weights[2], weights[3].flatten(), padding=1)

    def step(h: Tensor) -> None:
        gradient[:] = torch.autograd.grad(solve(task, slope, h, weights).square().sum(), weights)

    layouts = [images, images.contiguous(memory_format=torch.channels_last)]
    return {"seconds": min(fastest(task, lambda: step(h)) for h in layouts), "gradient": flat(gradient)}


if __name__ == "__main__":
    versions = f"PyTorch {torch.__version__}, torchdiffeq {torchdiffeq.__version__}, SciPy {scipy.__version__}"
    serve({"lorenz": lorenz, "iteration": iteration, "field": field}, versions)
