"""The Duffing loop's plans by CasADi and IPOPT, for BenchmarkWarmStep.

It rebuilds an exported step from the ONNX file named on the command line, reads the loop's rows (x1, x2, u) as JSON,
and prints for each way of setting IPOPT up its first inputs and the seconds of its warm steps.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
import onnx

HORIZON, INPUT_WEIGHT, STATES = 20, 0.01, 2

OPERATORS: dict[str, Callable[..., Any]] = {
    "Flatten": lambda x: x,
    "Identity": lambda x: x,
    "Gemm": lambda x, w, bias=0: x @ w + bias,
    "Gather": lambda x, picked: x[:, picked],
    "Concat": casadi.horzcat,
    "Max": casadi.fmax,
    "Min": casadi.fmin,
    "Tanh": casadi.tanh,
    "Add": lambda a, b: a + b,
    "Sub": lambda a, b: a - b,
    "Mul": lambda a, b: a * b,
    "Div": lambda a, b: a / b,
}


def step_of(path: str) -> casadi.Function:
    """Returns the next states as a function of a history's rows, laid end to end."""
    graph = onnx.load(path).graph
    history = casadi.MX.sym("history", graph.input[0].type.tensor_type.shape.dim[1].dim_value * (STATES + 1))
    values: dict[str, Any] = {"history": history.T}
    for tensor in graph.initializer:
        array = onnx.numpy_helper.to_array(tensor)
        values[tensor.name] = array.tolist() if array.dtype == np.int64 else casadi.DM(np.atleast_2d(array))
    for node in graph.node:
        values[node.output[0]] = OPERATORS[node.op_type](*(values[name] for name in node.input))
    return casadi.Function("step", [history], [values["next"].T])


def solver_of(step: casadi.Function, exact_hessian: bool, compiled: bool) -> casadi.Function:
    """Multiple shooting: each column of the unknowns is an input and the state that follows."""
    window = step.numel_in()
    start, unknowns = casadi.MX.sym("start", window - 1), casadi.MX.sym("w", (1 + STATES) * HORIZON)
    table = casadi.reshape(unknowns, 1 + STATES, HORIZON)
    inputs, states = table[0, :], table[1:, :]
    cost = casadi.sumsqr(states) + INPUT_WEIGHT * casadi.sumsqr(inputs)
    rows = casadi.vertcat(start, unknowns)  # the start lacks only its last input
    histories = casadi.horzcat(*(rows[k * (1 + STATES) :][:window] for k in range(HORIZON)))
    gaps = casadi.vec(step.map(HORIZON)(histories) - states)
    # A loose tolerance and a warm start that stays near the bounds both favour IPOPT.
    ipopt = {
        "print_level": 0, "sb": "yes", "tol": 1e-6, "mu_init": 1e-6, "warm_start_init_point": "yes",
        "warm_start_bound_push": 1e-8, "warm_start_mult_bound_push": 1e-8,
    }
    options: dict[str, Any] = {"print_time": False, "calc_lam_p": False, "error_on_fail": True, "ipopt": ipopt}
    if compiled:
        options |= {"jit": True, "compiler": "shell", "jit_options": {"compiler": "gcc", "flags": ["-O3", "-march=native"]}}
    if not exact_hessian:  # Gauss-Newton, as koopnode has it
        factor, multipliers = casadi.MX.sym("factor"), casadi.MX.sym("multipliers", gaps.numel())
        curvature = casadi.diag(casadi.DM(np.tile([2 * INPUT_WEIGHT] + [2] * STATES, HORIZON)))
        options["hess_lag"] = casadi.Function("hess_lag", [unknowns, start, factor, multipliers], [factor * curvature])
    return casadi.nlpsol("plan", "ipopt", {"x": unknowns, "p": start, "f": cost, "g": gaps}, options)


def replay(solver: casadi.Function, loop: list[list[float]]) -> dict[str, list[float]]:
    """Starts each solve from the last one's solution and multipliers, a step on."""

    def shifted(values: casadi.DM) -> casadi.DM:
        rows = values.full().reshape(HORIZON, -1)
        return casadi.DM(np.vstack([rows[1:], rows[-1:]]).ravel())

    reach = casadi.DM(np.tile([1] + [np.inf] * STATES, HORIZON))
    guess = {"x0": casadi.DM(np.tile([0] + loop[0][:STATES], HORIZON))}
    inputs, seconds = [], []
    known = solver.numel_in("p")
    past = (loop[0][:STATES] + [0]) * known  # at rest before the loop
    for row in loop:
        past = past[-known:] + row
        measured = casadi.DM(past[-known - 1 : -1])
        began = time.perf_counter()
        found = solver(p=measured, lbx=-reach, ubx=reach, lbg=0, ubg=0, **guess)
        seconds.append(time.perf_counter() - began)
        inputs.append(float(found["x"][0]))
        guess = {"x0": shifted(found["x"]), "lam_x0": shifted(found["lam_x"]), "lam_g0": shifted(found["lam_g"])}
    return {"Inputs": inputs, "Seconds": seconds[1:]}


def main() -> None:
    step, loop = step_of(sys.argv[1]), json.load(sys.stdin)
    os.chdir(os.path.dirname(os.path.abspath(sys.argv[1])))  # the compiler's files go there
    ways = {"exact Hessian": (True, False), "Gauss-Newton": (False, False), "Gauss-Newton, compiled": (False, True)}
    runs = {name: replay(solver_of(step, *way), loop) for name, way in ways.items()}
    json.dump(runs, sys.stdout)


main()
