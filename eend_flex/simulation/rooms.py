"""Room impulse responses, by the image-source method."""

import numpy as np

from eend_flex.simulation.draw import Draw

SEATS = 4


def simulate_room(rate: int, draw: Draw) -> list[np.ndarray]:
    """The responses from ``SEATS`` places to one microphone, in a random shoebox room."""
    import pyroomacoustics  # in the `recipe` extra

    pyroomacoustics.constants.set("num_threads", 1)  # more threads sum in another order
    size = [draw.uniform(3, 9), draw.uniform(3, 7), draw.uniform(2.4, 3.5)]
    reverberation = draw.uniform(0.2, 0.7)
    absorption, order = pyroomacoustics.inverse_sabine(reverberation, size)
    room = pyroomacoustics.ShoeBox(size, rate, materials=pyroomacoustics.Material(absorption), max_order=min(order, 30))
    microphone = np.array([draw.uniform(0.7, size[0] - 0.7), draw.uniform(0.7, size[1] - 0.7), draw.uniform(0.8, 1.5)])
    room.add_microphone(microphone)
    reach = draw.uniform(0.4, 3)
    for _ in range(SEATS):
        angle, distance = draw.uniform(0, 2 * np.pi), reach * draw.uniform(0.6, 1)
        place = microphone + np.array([distance * np.cos(angle), distance * np.sin(angle), draw.uniform(0.1, 0.5)])
        room.add_source(place.clip(0.3, np.array(size) - 0.3))
    room.compute_rir()
    responses = [response[: int(rate * min(reverberation, 0.5))] for response in room.rir[0]]
    return [(0.9 * response / np.abs(response).max()).astype(np.float32) for response in responses]
