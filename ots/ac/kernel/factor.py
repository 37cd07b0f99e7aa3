"""The L·D·Lᵀ factorisation of a symmetric matrix of 4 × 4 blocks, in a fixed order.

Pivoting inside each bus's block is enough in practice, because a bus's balance has a regular
derivative in its own voltage. So no search for pivots disturbs the pattern.
"""

from ots.ac.kernel.state import WIDTH, Pattern
from ots.compiler import compiled, inlined
from ots.problem.instance import Floats


@inlined
def eliminate(system: Floats, size: int, columns: int) -> None:
    """Gauss–Jordan with row pivoting: [A B] becomes [· A⁻¹B], where A has `size` columns."""
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(system[i, k]) > abs(system[best, k]):
                best = i
        scale = 1 / system[best, k]
        for j in range(columns):
            entry = system[best, j]
            system[best, j] = system[k, j]
            system[k, j] = entry * scale
        for i in range(size):
            if i != k:
                times = system[i, k]
                for j in range(columns):
                    system[i, j] -= times * system[k, j]


@inlined
def _negative_eigenvalues(blocks: Floats, k: int, system: Floats) -> int:
    for i in range(WIDTH):
        for j in range(WIDTH):
            system[i, j] = blocks[k, i, j]
    count = 0
    for pivot in range(WIDTH):
        count += system[pivot, pivot] < 0
        scale = 1 / (system[pivot, pivot] + 1e-100)
        for i in range(pivot + 1, WIDTH):
            for j in range(pivot + 1, i + 1):
                system[i, j] -= system[i, pivot] * system[j, pivot] * scale
    return count


@inlined
def _subtract(into: Floats, c: int, left: Floats, a: int, right: Floats, b: int) -> None:
    """into[c] −= left[a] · right[b]."""
    for i in range(WIDTH):
        u0, u1, u2, u3 = left[a, i, 0], left[a, i, 1], left[a, i, 2], left[a, i, 3]
        for j in range(WIDTH):
            into[c, i, j] -= (
                u0 * right[b, 0, j]
                + u1 * right[b, 1, j]
                + u2 * right[b, 2, j]
                + u3 * right[b, 3, j]
            )


@inlined
def _transpose(into: Floats, c: int, blocks: Floats, a: int) -> None:
    for i in range(WIDTH):
        for j in range(WIDTH):
            into[c, i, j] = blocks[a, j, i]


@compiled
def factorise(pattern: Pattern, blocks: Floats, spare: Floats, system: Floats) -> int:
    """Replace the matrix by D⁻¹ and, block by block, −Lᵀ. Count its negative eigenvalues."""
    negative, pair = 0, 0
    for k in range(len(pattern.start) - 1):
        negative += _negative_eigenvalues(blocks, k, system)
        for i in range(WIDTH):
            for j in range(WIDTH):
                system[i, j], system[i, WIDTH + j] = blocks[k, i, j], i == j
        eliminate(system, WIDTH, 2 * WIDTH)
        for i in range(WIDTH):
            for j in range(WIDTH):
                blocks[k, i, j] = (system[i, WIDTH + j] + system[j, WIDTH + i]) / 2
        first = pattern.start[k]
        for one in range(first, pattern.start[k + 1]):
            _transpose(spare, 1, blocks, one)
            for i in range(WIDTH):
                for j in range(WIDTH):
                    spare[0, i, j], blocks[one, i, j] = -blocks[one, i, j], 0.0
            _subtract(blocks, one, blocks, k, spare, 1)
            for other in range(first, one + 1):
                _subtract(blocks, pattern.target[pair], spare, 0, blocks, other)
                pair += 1
    return negative


@compiled
def substitute(pattern: Pattern, factor: Floats, x: Floats) -> None:
    """Replace x by the matrix's inverse times x."""
    buses = len(pattern.start) - 1
    for k in range(buses):
        at = WIDTH * k
        u0, u1, u2, u3 = x[at], x[at + 1], x[at + 2], x[at + 3]
        for i in range(WIDTH):
            x[at + i] = _weighted(factor, k, i, u0, u1, u2, u3)
        for block in range(pattern.start[k], pattern.start[k + 1]):
            below = WIDTH * pattern.row[block]
            for i in range(WIDTH):
                x[below + i] += _weighted(factor, block, i, u0, u1, u2, u3)
    for k in range(buses - 1, -1, -1):
        for block in range(pattern.start[k], pattern.start[k + 1]):
            below = WIDTH * pattern.row[block]
            u0, u1, u2, u3 = x[below], x[below + 1], x[below + 2], x[below + 3]
            for i in range(WIDTH):
                x[WIDTH * k + i] += (
                    factor[block, i, 0] * u0
                    + factor[block, i, 1] * u1
                    + factor[block, i, 2] * u2
                    + factor[block, i, 3] * u3
                )


@inlined
def _weighted(blocks: Floats, k: int, i: int, u0: float, u1: float, u2: float, u3: float) -> float:
    return blocks[k, 0, i] * u0 + blocks[k, 1, i] * u1 + blocks[k, 2, i] * u2 + blocks[k, 3, i] * u3


@compiled
def invert_on_pattern(pattern: Pattern, factor: Floats, inverse: Floats) -> None:
    """The blocks of the inverse where the factor has any, by Takahashi's equations."""
    end = len(pattern.target)
    for k in range(len(pattern.start) - 2, -1, -1):
        first, last = pattern.start[k], pattern.start[k + 1]
        end -= (last - first) * (last - first + 1) // 2
        pair = end
        for one in range(first, last):
            for i in range(WIDTH):
                for j in range(WIDTH):
                    inverse[one, i, j] = 0.0
            for other in range(first, one + 1):
                known = pattern.target[pair]
                pair += 1
                for i in range(WIDTH):
                    for j in range(WIDTH):
                        down, up = 0.0, 0.0
                        for n in range(WIDTH):
                            down += inverse[known, i, n] * factor[other, j, n]
                            up += inverse[known, n, i] * factor[one, j, n]
                        inverse[one, i, j] += down
                        if other != one:
                            inverse[other, i, j] += up
        for i in range(WIDTH):
            for j in range(WIDTH):
                total = factor[k, i, j]
                for one in range(first, last):
                    for n in range(WIDTH):
                        total += factor[one, i, n] * inverse[one, n, j]
                inverse[k, i, j] = total
