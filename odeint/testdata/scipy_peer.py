"""Measures SciPy on the problems that odeint's tests and benchmark compare with it."""

import timeit

import numpy as np
import scipy
from scipy.integrate import solve_ivp


def robertson(_, y):
    slow, mixed, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [mixed - slow, slow - mixed - fast, fast]


def lorenz(_, y):
    return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]


def radau(rtol, atol):
    """Returns y(1e5) and every call of f: nfev leaves out the Jacobians' calls."""
    calls = 0

    def counted(t, y):
        nonlocal calls
        calls += 1
        return robertson(t, y)

    return solve_ivp(counted, (0, 1e5), [1, 0, 0], "Radau", rtol=rtol, atol=atol).y[:, -1], calls


def rk45():
    return solve_ivp(lorenz, (0, 10), [1, 1, 1], "RK45", rtol=1e-7, atol=1e-9)


print("SciPy", scipy.__version__)
exact, _ = radau(1e-13, 1e-20)
print("Robertson at t = 1e5:", exact.tolist())
for rtol in 1e-4, 1e-6, 1e-8:
    y, calls = radau(rtol, 1e-6 * rtol)
    print(f"Radau, rtol {rtol:g}: {calls} evaluations, error {np.max(np.abs(y / exact - 1)):.3g}")
seconds = min(timeit.repeat(rk45, number=1, repeat=20))
print(f"RK45 on Lorenz: {rk45().nfev} evaluations, {seconds * 1e9:.0f} ns")
