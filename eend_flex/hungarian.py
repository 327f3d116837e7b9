"""The best one-to-one pairing of rows and columns.

SciPy has this too, but it would be a quarter of the install, and importing it takes longer than scoring a test set.
"""

from heapq import heappop, heappush

import numpy as np


def hungarian(gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of the pairing with the largest total, by shortest augmenting paths."""
    if gain.shape[0] > gain.shape[1]:
        columns, rows = hungarian(gain.T)
        return rows, columns
    height, width = gain.shape
    if height and len(set(favourites := gain.argmax(axis=1))) == height:  # no two rows want one column
        return favourites.argsort(), np.sort(favourites)
    row_price, column_price = np.zeros(height), np.zeros(width + 1)
    owner = np.full(width + 1, -1)  # the extra column is where each search starts
    for row in range(height):
        owner[width], column = row, width
        distance, came_from = np.full(width + 1, np.inf), np.full(width + 1, width)
        visited = np.zeros(width + 1, bool)
        while owner[column] >= 0:
            visited[column] = True
            reduced = np.append(-gain[owner[column]], np.inf) - row_price[owner[column]] - column_price
            closer = ~visited & (reduced < distance)
            distance[closer], came_from[closer] = reduced[closer], column
            column = int(np.where(visited, np.inf, distance).argmin())
            step = distance[column]
            row_price[owner[visited]] += step
            column_price[visited] -= step
            distance[~visited] -= step
        while column != width:
            owner[column] = owner[came_from[column]]
            column = came_from[column]
    columns = np.flatnonzero(owner[:width] >= 0)
    return owner[columns], columns


def sparse_hungarian(gains: list[dict[int, float]]) -> list[int]:
    """The same from each row's gains with some columns. Returns each row's column, which is negative if it has none."""
    gains = [own | {-1 - row: 0.0} for row, own in enumerate(gains)]  # a column of its own, for going without
    partner, owner, price = [0] * len(gains), dict[int, int](), dict[int, float]()
    for start in range(len(gains)):
        row, so_far, queue, reached = start, 0.0, list[tuple[float, int, int]](), dict[int, tuple[float, int]]()
        while True:  # Dijkstra's search for a free column
            for column, gain in gains[row].items():
                if column not in reached:
                    heappush(queue, (so_far - gain - price.get(column, 0), column, row))
            while (nearest := heappop(queue))[1] in reached:
                pass
            distance, column, row = nearest
            reached[column] = distance, row
            if column not in owner:
                break
            row = owner[column]
            so_far = distance + gains[row][column] + price[column]
        for other, (shorter, _) in reached.items():
            price[other] = price.get(other, 0) + shorter - distance
        row = -1
        while row != start:
            row = owner[column] = reached[column][1]
            partner[row], column = column, partner[row]
    return partner
