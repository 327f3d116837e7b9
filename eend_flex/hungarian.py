"""The best one-to-one pairing of rows and columns.

SciPy has this too, but importing it takes longer than scoring a whole test set.
"""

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
