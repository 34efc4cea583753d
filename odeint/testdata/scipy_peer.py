"""Measures SciPy on the stiff problem on which odeint's tests compare with it."""

import numpy as np
import scipy
from scipy.integrate import solve_ivp


def robertson(_: float, y: np.ndarray) -> list[float]:
    slow, mixed, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [mixed - slow, slow - mixed - fast, fast]


def radau(rtol: float, atol: float) -> tuple[np.ndarray, int]:
    """Returns y(1e5) and every call of f: nfev leaves out the Jacobians' calls."""
    calls = 0

    def counted(t: float, y: np.ndarray) -> list[float]:
        nonlocal calls
        calls += 1
        return robertson(t, y)

    return solve_ivp(counted, (0, 1e5), [1, 0, 0], "Radau", rtol=rtol, atol=atol).y[:, -1], calls


print("SciPy", scipy.__version__)
exact, _ = radau(1e-13, 1e-20)
print("Robertson at t = 1e5:", exact.tolist())
for rtol in 1e-4, 1e-6, 1e-8:
    y, calls = radau(rtol, 1e-6 * rtol)
    print(f"Radau, rtol {rtol:g}: {calls} evaluations, error {np.max(np.abs(y / exact - 1)):.3g}")
