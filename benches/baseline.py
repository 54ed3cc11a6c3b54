"""The eight schemes in straightforward NumPy, following the paper's formulas, as the library's yardstick.

It does less than the library: no scaling, no rounding grid, and no probes.
"""

import time

import numpy as np

rng = np.random.default_rng()
X = 1
SIGMA = 2000.0


def exponents(scheme, real):
    """Those of A's blocks and noise, those of B's, R and N, for M = 4 or K = L = 2."""
    if scheme in ("dft", "matdot"):
        threshold = 4 + 2 * X if scheme == "dft" else 7 + (4 if real else 2) * X
        return [0, 1, 2, 3, 4], [0, -1, -2, -3, 1], threshold, threshold + (scheme != "dft")
    if scheme == "gasp":
        return ([5, 6, 0], [2, 4, 0], 11, 12) if real else ([3, 4, 0], [2, 4, 0], 9, 10)
    return ([0, 1, 2], [0, 3, 6], 9, 10) if real else ([0, 1, 2], [0, 3, 5], 8, 9)


def evaluate(matrix, axis, powers, points):
    blocks = np.split(matrix, len(powers) - X, axis)
    shape = blocks[0].shape
    blocks += [SIGMA * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) for _ in range(X)]
    return [sum(block * point**power for block, power in zip(blocks, powers, strict=True)) for point in points]


def encode(a, b, scheme, points):
    real = np.isrealobj(a)
    inner = scheme in ("dft", "matdot")
    of_a, of_b, _, _ = exponents(scheme, real)
    axis_a, axis_b, sign = (1, 0, -1) if inner else (0, 1, 1)
    if real:
        a1, a2 = np.split(a, 2, axis_a)
        b1, b2 = np.split(b, 2, axis_b)
        a = a1 + 1j * a2
        b = b1 + sign * 1j * b2
    shares = list(zip(evaluate(a, axis_a, of_a, points), evaluate(b, axis_b, of_b, points), strict=True))
    if real:
        return [
            (np.concatenate([x.real, x.imag], axis_a), np.concatenate([y.real, sign * y.imag], axis_b))
            for x, y in shares
        ]
    return shares


def coefficient(values, points, lowest, power):
    """Of the Laurent polynomial through the values, whose exponents start at `lowest`."""
    weights = np.linalg.inv(points[:, None] ** (lowest + np.arange(len(points))))[power - lowest]
    if np.isrealobj(values[0]):
        weights = weights.real
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def decode(results, scheme, points):
    real = np.isrealobj(results[0])
    of_a, of_b, threshold, _ = exponents(scheme, real)
    if scheme == "dft":
        return sum(results) / threshold
    if scheme == "matdot":
        return coefficient(results, points, -(threshold // 2) if real else -3, 0)

    def blocks(values, sign):
        lowest = min(p + sign * q for p in of_a for q in of_b)
        return np.block([[coefficient(values, points, lowest, p + sign * q) for q in of_b[:-X]] for p in of_a[:-X]])

    if not real:
        return blocks(results, 1)
    quadrants = [[quadrant for half in np.vsplit(result, 2) for quadrant in np.hsplit(half, 2)] for result in results]
    plus = blocks([(rr - ii) + 1j * (ri + ir) for rr, ri, ir, ii in quadrants], 1)
    minus = blocks([(rr + ii) + 1j * (ir - ri) for rr, ri, ir, ii in quadrants], -1)
    return (
        np.block([[plus.real + minus.real, plus.imag - minus.imag], [plus.imag + minus.imag, minus.real - plus.real]])
        / 2
    )


def fastest(work, trying_seconds=3):
    seconds = []
    while sum(seconds) < trying_seconds or len(seconds) < 3:
        outcome = None  # Frees the last one first, so that its memory can be used again.
        started = time.perf_counter()
        outcome = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), outcome


def seconds_to_encode_and_decode(scheme, field, n):
    a, b = rng.uniform(-0.7, 0.7, (2, n, n))
    if field == "complex":
        a, b = a + 1j * b, b - 1j * a.T
    _, _, threshold, count = exponents(scheme, field == "real")
    points = np.exp(2j * np.pi * np.arange(count) / count)
    encoding, shares = fastest(lambda: encode(a, b, scheme, points))
    results = [x @ y for x, y in shares[:threshold]]
    decoding, product = fastest(lambda: decode(results, scheme, points[:threshold]))
    assert np.allclose(product[::97], a[::97] @ b, atol=1e-3), f"the baseline's {field} {scheme} is wrong"
    return encoding + decoding
