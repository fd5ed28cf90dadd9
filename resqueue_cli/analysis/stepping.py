"""The Kolmogorov equation of a MAP, stepped with matrix exponentials.

    log π Π_n exp(h_n [Q + D1 diag(f_n)]) 1

for many sets of f at once. The equation is stiff at high intensity and its solution may grow like
e^10000, so three things keep the digits. The basis separates the stationary law, in which Q is
exactly 0. Matrices are carried as exp(A) − I. And every squaring moves the growth into a logarithm.
"""

import numpy as np
from scipy import special

from resqueue_cli.model.arrays import Floats, Numbers
from resqueue_cli.model.arrivals.base import MarkovForm

_SMALL_NORM = 3 / 16
_CELLS_AT_ONCE = 20_000
_SERIES = 1 / np.cumprod(np.arange(1.0, 10)).reshape(3, 3)


def _expm1(a: Numbers) -> Numbers:
    """The series to the ninth power, in four products and one pass for its sums."""
    powers = np.empty((3, *a.shape), a.dtype)
    powers[0] = a
    cube = np.matmul(np.matmul(a, a, out=powers[1]), a, out=powers[2])
    sums = _SERIES @ powers.reshape(3, -1).view(float)
    low, middle, high = sums.view(a.dtype).reshape(powers.shape)
    middle += cube @ high
    result: Numbers = low + cube @ middle
    return result


def _exponentials(a: Numbers) -> tuple[Numbers, Numbers]:
    """E and s with exp(A) = e^s (I + E), for A by step, point and two phases."""
    norms = np.abs(a).sum(axis=2).max(axis=(1, 2))
    halvings = np.ceil(np.log2(np.maximum(norms / _SMALL_NORM, 1))).astype(int)
    order = np.argsort(-halvings, kind="stable")
    halvings = halvings[order]
    e = _expm1(a[order] * 0.5 ** halvings[:, None, None, None])
    logs = np.zeros(a.shape[:2], a.dtype)
    for done in range(halvings[0]):
        count = np.count_nonzero(halvings > done)
        part = e[:count]
        square = part @ part
        part += part
        part += square
        pivot = part[..., 0, 0].copy()
        np.einsum("...ii->...i", part)[...] -= pivot[..., None]
        part *= (1 / (1 + pivot))[..., None, None]
        logs[:count] = 2 * logs[:count] + special.log1p(pivot)
    back = np.argsort(order)
    return e[back], logs[back]


class Stepper:
    def __init__(self, form: MarkovForm) -> None:
        law = form.chain.stationary
        self.phases = len(law)
        likeliest = int(law.argmax())
        others = np.delete(np.eye(self.phases), likeliest, axis=0)
        inverse = np.vstack([law, others - np.eye(self.phases)[likeliest]])
        self._basis = np.column_stack([np.ones(self.phases), others.T - others @ law])
        self._generator = form.speed * inverse @ form.chain.generator @ self._basis
        self._generator[0] = self._generator[:, 0] = 0
        self._arrivals = inverse @ form.d1

    def log_transform(self, widths: Floats, f: Numbers) -> Numbers:
        """`f` is by step (youngest first), point, and phase; one phase stands for all."""
        if self.phases == 1:
            return np.asarray(self._arrivals[0, 0] * (widths @ f[..., 0]))
        pieces = min(1 + f[..., 0].size * self.phases**2 // _CELLS_AT_ONCE, f.shape[1])
        return np.concatenate([self._solve(widths, x) for x in np.array_split(f, pieces, axis=1)])

    def _solve(self, widths: Floats, f: Numbers) -> Numbers:
        if f.shape[2] == 1:
            driven = f[..., None] * (self._arrivals @ self._basis)
        else:
            driven = (self._arrivals * f[..., None, :]) @ self._basis
        e, logs = _exponentials((self._generator + driven) * widths[:, None, None, None])
        total: Numbers = logs.sum(axis=0)
        row = np.zeros((f.shape[1], 1, self.phases), e.dtype)
        row[..., 0] = 1
        for step in e[::-1]:
            change = row @ step
            total += special.log1p(change[:, 0, 0])
            row += change
            row /= row[..., :1]
        return total
