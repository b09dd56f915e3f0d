"""Linear algebra on eight small symmetric systems at once, one in each lane.

A vector is a run of lanes. A matrix is its lower triangle, row after row. Offsets count floats.
"""

from bench import Array, inlined
from bench_simd import WIDTH, Lanes, load, splat, sqrt, store, where_less


@inlined
def row_start(row: int) -> int:
    """The offset of a row of a matrix."""
    return row * (row + 1) // 2 * WIDTH


@inlined
def dot(a: Array, a_start: int, b: Array, b_start: int, count: int) -> Lanes:
    """The inner product of the `count` entries of a and of b from their starts."""
    total = splat(0.0)
    for offset in range(0, count * WIDTH, WIDTH):
        total += load(a, a_start + offset) * load(b, b_start + offset)
    return total


@inlined
def add_multiple(a: Array, a_start: int, factor: Lanes, b: Array, b_start: int, count: int) -> None:
    """a += factor * b."""
    for offset in range(0, count * WIDTH, WIDTH):
        entry = load(a, a_start + offset) + factor * load(b, b_start + offset)
        store(a, a_start + offset, entry)


@inlined
def squared_distances(x: Array, y: Array, size: int, matrix: Array) -> None:
    """Fill the matrix with the squared distances between `size` points."""
    for i in range(size):
        start = row_start(i)
        x_i = load(x, i * WIDTH)
        y_i = load(y, i * WIDTH)
        for j in range(0, (i + 1) * WIDTH, WIDTH):
            dx = load(x, j) - x_i
            dy = load(y, j) - y_i
            store(matrix, start + j, dx * dx + dy * dy)


@inlined
def factorise(matrix: Array, size: int, rows: int, smallest_pivot: Array) -> None:
    """Overwrite the leading `size` rows with their Cholesky factor L, its diagonal inverted.

    In each further row, up to `rows`, the first `size` entries b become L^-1 b. A pivot that is
    too small marks a star that adds nothing to those before it, and leaves that star out.
    """
    for j in range(size):
        start = row_start(j)
        column = j * WIDTH
        pivot = load(matrix, start + column) - dot(matrix, start, matrix, start, j)
        inverse = where_less(load(smallest_pivot, 0), pivot, 1.0 / sqrt(pivot), 0.0)
        store(matrix, start + column, inverse)
        i = j + 1
        # Four rows at a time share the loads of row j, and keep four sums in flight.
        while i + 4 <= rows:
            row_a = row_start(i)
            row_b = row_start(i + 1)
            row_c = row_start(i + 2)
            row_d = row_start(i + 3)
            entry_a = load(matrix, row_a + column)
            entry_b = load(matrix, row_b + column)
            entry_c = load(matrix, row_c + column)
            entry_d = load(matrix, row_d + column)
            for k in range(0, column, WIDTH):
                shared = load(matrix, start + k)
                entry_a -= shared * load(matrix, row_a + k)
                entry_b -= shared * load(matrix, row_b + k)
                entry_c -= shared * load(matrix, row_c + k)
                entry_d -= shared * load(matrix, row_d + k)
            store(matrix, row_a + column, entry_a * inverse)
            store(matrix, row_b + column, entry_b * inverse)
            store(matrix, row_c + column, entry_c * inverse)
            store(matrix, row_d + column, entry_d * inverse)
            i += 4
        for remaining in range(i, rows):
            row = row_start(remaining)
            entry = load(matrix, row + column) - dot(matrix, row, matrix, start, j)
            store(matrix, row + column, entry * inverse)


@inlined
def back_substitute(matrix: Array, size: int, start: int) -> None:
    """Replace the vector v at `start`, which lies beyond the factor, by L^-T v."""
    for i in range(size - 1, -1, -1):
        inverse_diagonal = load(matrix, row_start(i) + i * WIDTH)
        solved = load(matrix, start + i * WIDTH) * inverse_diagonal
        store(matrix, start + i * WIDTH, solved)
        add_multiple(matrix, start, 0.0 - solved, matrix, row_start(i), i)


@inlined
def combine(
    weights: Array, start: int, near: Array, group: int, values: Array, out: Array, target: int
) -> None:
    """Set a target's row to the sum of a group's rows, with weights in one lane from `start`."""
    size = near.shape[1]
    columns = values.shape[1]
    if columns < WIDTH:
        for column in range(columns):
            single = 0.0
            for j in range(size):
                single += weights[start + j * WIDTH] * values[near[group, j], column]
            out[target, column] = single
    else:
        for run in range(0, columns, WIDTH):
            # The last run overlaps the one before it, so as not to pass the end of the row.
            first = min(run, columns - WIDTH)
            several = splat(0.0)
            for j in range(size):
                row = near[group, j] * columns
                several += weights[start + j * WIDTH] * load(values, row + first)
            store(out, target * columns + first, several)
