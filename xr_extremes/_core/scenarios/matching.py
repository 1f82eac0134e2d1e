"""The kernels of Direct Sampling: finding the place in the training fields that a cell copies.

Candidates are compared a run of neighbouring cells at a time, which vectorises. Every term of the distance is
positive, so a candidate is left as soon as it cannot beat the best.
"""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, inline, kernel
from xr_extremes._core.scenarios.search_state import Canvas, Pattern, Search, Training

_NEAR = 0.1  # A candidate within this share of the domain counts as being in place.
_FIRST_LOOK = 5  # So many neighbours are compared first, and rule out most runs.
# The cost of copying the lead in place. It is finite, so that a short scan still finds something.
_LAST_RESORT = 1e3
# A scan must get under this share of a continued place's distance. The best of many places is mostly a flat,
# middling one, so taking every small gain would wear down the variance.
_CLEARLY_BETTER = 0.75
# Steps that spread points evenly over a cube: the inverse powers of the real root of x**4 = x + 1 above 1.
_STRIDES = (0.8191725133961645, 0.6710436067037893, 0.5497004779019703)
_LEAD_EVERY = 4  # Runs. Among many fields, a short scan would else miss the one that suits the guide best.


@inline
def _gather(
    search: Search, canvas: Canvas, cell: int, to_large_scale: int, pattern: Pattern
) -> tuple[int, int]:
    """Fill `pattern` from the nearest filled cells. Returns the numbers of terms and of continued places."""
    steps, rows, columns = canvas.grid.shape
    row, column = divmod(cell, columns)
    share = 1.0 - search.coordinate_weight

    # The large scale is compared like one more neighbour, whose lag leads to the smoothed fields.
    first = 0
    if canvas.lead >= 0 and np.isfinite(canvas.guide[0, cell]):
        first = 1
        pattern.lags[0] = to_large_scale
        pattern.weights[0] = share * search.event_weight / steps
        for step in range(steps):
            pattern.values[0, step] = canvas.guide[step, cell]
        share *= 1.0 - search.event_weight

    count = first
    continued = 0
    total = 0.0
    for k in range(search.weights.size):
        i = row + search.offsets[k, 0]
        j = column + search.offsets[k, 1]
        if not (0 <= i < rows and 0 <= j < columns and canvas.filled[i, j]):
            continue
        pattern.lags[count] = search.offsets[k, 2]
        pattern.weights[count] = search.weights[k]
        total += search.weights[k]
        for step in range(steps):
            pattern.values[count, step] = canvas.grid[step, i, j]
        if k < search.close and canvas.sources[i * columns + j] >= 0:
            pattern.continued[continued] = canvas.sources[i * columns + j] - search.offsets[k, 2]
            continued += 1
        count += 1
        if count - first == search.neighbours:
            break
    for k in range(first, count):
        pattern.weights[k] *= share / (total * steps)
    return count, continued


@inline
def _pull(search: Search) -> np.float32:
    """The cost of a unit of relative distance. Opposite corners are sqrt(2) apart."""
    return np.float32(search.coordinate_weight / np.sqrt(2.0))


@inline
def _cost_of_place(training: Training, search: Search, canvas: Canvas, cell: int, place: int) -> np.float32:
    """What the position of one place adds to its distance."""
    _, rows, columns = training.has_data.shape
    field, within = divmod(place, rows * columns)
    row, column = divmod(within, columns)
    rise = (row - training.corner[0]) / training.extent[0] - canvas.places[0, cell]
    aside = (column - training.corner[1]) / training.extent[1] - canvas.places[1, cell]
    away = np.sqrt(rise**2 + aside**2)
    is_copy = field == canvas.lead and away < _NEAR
    return np.float32(_pull(search) * away + _LAST_RESORT * is_copy)


@inline
def _best_continued(
    training: Training,
    search: Search,
    canvas: Canvas,
    cell: int,
    pattern: Pattern,
    count: int,
    continued: int,
) -> tuple[np.float32, int]:
    """The least distance among the continued places, and its place or -1."""
    best = np.float32(np.inf)
    chosen = -1
    for number in range(continued):
        place = pattern.continued[number]
        was_tried = False
        for earlier in range(number):
            was_tried |= pattern.continued[earlier] == place
        if was_tried or not training.has_data.flat[place]:
            continue

        distance = np.float32(0)
        for step in range(training.values.shape[0]):
            for k in range(count):
                found = training.values[step, np.uint64(place + pattern.lags[k])]
                distance += pattern.weights[k] * abs(found - pattern.values[k, step])
        if distance < best and (search.coordinate_weight > 0 or canvas.lead >= 0):
            distance += _cost_of_place(training, search, canvas, cell, place)
        if distance < best:
            best = distance
            chosen = place
    return best, chosen


@inline
def _index_near(place: float, window: float, chance: float, size: int) -> int:
    """One of `size` indices, within `window` of a relative place."""
    low = max(place - window, 0.0)
    high = min(place + window, 1.0)
    return min(int((low + chance * (high - low)) * size), size - 1)


@inline
def _spread(start: float, number: int, axis: int) -> float:
    """One coordinate of a point in an even sequence, from 0 to 1."""
    position = start + number * _STRIDES[axis]
    return position - np.floor(position)


@inline
def _run_nearby(
    training: Training, search: Search, canvas: Canvas, cell: int, chance: float, number: int
) -> int:
    """The run that comes at this `number` in a scan around the cell's own place, or -1 if it has no data."""
    fields, rows, _ = training.run_at.shape
    field = int(_spread(chance, number, 0) * fields)
    if canvas.lead >= 0 and number % _LEAD_EVERY == _LEAD_EVERY - 1:
        field = canvas.lead
    # Later digits of one random number serve as further ones.
    row = _index_near(canvas.places[0, cell], search.window, _spread(chance * 2**12, number, 1), rows)
    columns = int(training.extent[1]) + 1
    column = _index_near(canvas.places[1, cell], search.window, _spread(chance * 2**24, number, 2), columns)
    return training.run_at[field, row, column // training.barred.shape[1]]


@kernel
def _add_mismatch(
    distances: Array, fields: Array, start: int, pattern: Pattern, first: int, stop: int, limit: np.float32
) -> np.int32:
    """Add the terms from `first` to `stop`. Returns how many of the run are still within the limit."""
    for k in range(first, stop):
        for step in range(fields.shape[0]):
            at = np.uint64(start + pattern.lags[k])
            weight = pattern.weights[k]
            value = pattern.values[k, step]
            for c in range(np.uint64(distances.size)):
                distances[c] += weight * abs(fields[step, at + c] - value)
    within = np.int32(0)
    for c in range(distances.size):
        within += np.int32(distances[c] < limit)
    return within


@inline
def _may_beat(
    training: Training,
    search: Search,
    canvas: Canvas,
    cell: int,
    pattern: Pattern,
    count: int,
    run: int,
    best: np.float32,
    distances: Array,
) -> bool:
    """Whether a place of the run is nearer than `best`. If so, `distances` holds those of all its places."""
    pull = _pull(search)
    down = canvas.places[0, cell]
    across = canvas.places[1, cell]
    columns = training.places[run, 1]
    beside = max(columns[0] - across, across - columns[columns.size - 1], np.float32(0))
    if pull * np.sqrt((training.places[run, 0, 0] - down) ** 2 + beside**2) >= best:
        return False

    start = training.starts[run]
    field_size = training.has_data.shape[1] * training.has_data.shape[2]
    is_of_lead = 0 <= start - canvas.lead * field_size < field_size
    apart = np.float32(_NEAR if is_of_lead else 0)
    for c in range(distances.size):
        rise = training.places[run, 0, c] - down
        aside = training.places[run, 1, c] - across
        away = np.sqrt(rise**2 + aside**2)
        distances[c] = training.barred[run, c] + (np.float32(_LAST_RESORT) if away < apart else pull * away)

    look = min(count, _FIRST_LOOK)
    if _add_mismatch(distances, training.values, start, pattern, 0, look, best) == 0:
        return False
    return bool(_add_mismatch(distances, training.values, start, pattern, look, count, best) > 0)


@kernel
def _fill(
    training: Training,
    search: Search,
    canvas: Canvas,
    path: Array,
    chances: Array,
    pattern: Pattern,
    distances: Array,
) -> None:
    """Apart from `visit`, since a kernel that cannot allocate counts no references to all these arrays."""
    steps, _, columns = canvas.grid.shape
    total = training.starts.size
    good_enough = search.threshold + _NEAR * _pull(search)

    for position in range(path.size):
        cell = path[position]
        count, continued = _gather(search, canvas, cell, training.has_data.size, pattern)
        best, chosen = _best_continued(training, search, canvas, cell, pattern, count, continued)
        best *= np.float32(_CLEARLY_BETTER)

        chance = chances[position, 0]
        in_turn = int(chance * total)
        turn = int(chances[position, 1] * distances.size)  # A random start within runs breaks ties.
        for number in range(search.runs):
            if best <= good_enough:
                break
            run = _run_nearby(training, search, canvas, cell, chance, number) if search.window < 1 else -1
            if run < 0:
                in_turn = in_turn + 1 if in_turn + 1 < total else 0
                run = in_turn
            if not _may_beat(training, search, canvas, cell, pattern, count, run, best, distances):
                continue
            for k in range(turn, turn + distances.size):
                c = k if k < distances.size else k - distances.size
                if distances[c] < best:
                    best = distances[c]
                    chosen = training.starts[run] + c

        row, column = divmod(cell, columns)
        canvas.sources[cell] = chosen
        canvas.filled[row, column] = True
        for step in range(steps):
            canvas.grid[step, row, column] = training.values[step, chosen]


@allocating_kernel
def visit(training: Training, search: Search, canvas: Canvas, path: Array, chances: Array) -> None:
    """Fill the cells of `path`. `chances` has two random numbers for each."""
    steps = canvas.grid.shape[0]
    room = search.neighbours + 1
    pattern = Pattern(
        np.empty(room, np.int64),
        np.empty(room, np.float32),
        np.empty((room, steps), np.float32),
        np.empty(room, np.int64),
    )
    distances = np.empty(training.barred.shape[1], np.float32)
    _fill(training, search, canvas, path, chances, pattern, distances)
