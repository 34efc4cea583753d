"""The side of JAX and diffrax. Compilation is left out of the times."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from peer import Task, fastest, problem, serve, tolerances

jax.config.update("jax_enable_x64", True)


def slope(_: object, h: Array, w: list[Array]) -> Array:
    return jnp.tanh(jnp.tanh(h @ w[0]) @ w[1]) @ w[2]


def solve(task: Task, h: Array, w: list[Array]) -> Array:
    adjoint = diffrax.BacksolveAdjoint()
    if task["mode"] == "checkpoint":
        adjoint = diffrax.RecursiveCheckpointAdjoint(checkpoints=16)
    elif task["mode"] == "seminorm":
        back = diffrax.PIDController(norm=diffrax.adjoint_rms_seminorm, **tolerances(task))
        adjoint = diffrax.BacksolveAdjoint(stepsize_controller=back)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope), getattr(diffrax, task["method"])(), 0.0, 1.0, None, h, w,
        stepsize_controller=diffrax.PIDController(**tolerances(task)), adjoint=adjoint, max_steps=256,
    )
    return solution.ys[-1]


def middle(task: Task, h: Array, w: list[Array]) -> Array:
    if task["network"] == "mlp":
        for matrix, bias in zip(w[::2], w[1::2]):
            h = h + jnp.tanh(h @ matrix + bias)
        return h
    if not task["steps"]:
        return solve(task, h, w)
    dt = 1 / task["steps"]
    for _ in range(task["steps"]):
        a = slope(0, h, w)
        b = slope(0, h + dt / 2 * a, w)
        c = slope(0, h + dt / 2 * b, w)
        h = h + dt / 6 * (a + 2 * b + 2 * c + slope(0, h + dt * c, w))
    return h


def iteration(task: Task) -> Task:
    """Times the first gradient from koopnode's data and weights. The optimiser's step is not counted."""
    states, weights = jax.tree.map(jnp.asarray, problem(task))

    def loss(w: list[Array]) -> Array:
        z = states.reshape(-1, states.shape[2])
        features = middle(task, z @ w[0] + w[1], w[2:-2]) @ w[-2] + w[-1]
        lifted = jnp.hstack([jnp.ones((len(z), 1)), z, features]).reshape(*states.shape[:2], -1)
        x, y = lifted[:, :-1].reshape(-1, lifted.shape[2]), lifted[:, 1:].reshape(-1, lifted.shape[2])
        k = jax.lax.stop_gradient(jnp.linalg.solve(x.T @ x + 0.01 * jnp.eye(x.shape[1]), x.T @ y))
        return ((y - x @ k) ** 2).sum()

    gradient = jax.jit(jax.grad(loss))
    first = np.concatenate([np.ravel(g) for g in gradient(weights)]).tolist()
    return {"seconds": fastest(task, lambda: jax.block_until_ready(gradient(weights))), "gradient": first}


if __name__ == "__main__":
    serve({"iteration": iteration}, f"JAX {jax.__version__}, diffrax {diffrax.__version__}")
