"""Generated background noise."""

import numpy as np

from eend_flex.simulation.draw import Draw


def generate_noise(seconds: float, rate: int, draw: Draw) -> np.ndarray:
    """Noise of a random colour that swells slowly, half the time with a mains hum."""
    count = round(seconds * rate)
    time, hertz = np.arange(count) / rate, np.fft.rfftfreq(count, 1 / rate)
    white = np.random.default_rng(draw.below(2**32)).standard_normal(count)
    noise = np.fft.irfft(np.fft.rfft(white) * (hertz + 50) ** -draw.uniform(0, 1), count)
    noise *= (1 + draw.uniform(0, 0.6) * np.sin(2 * np.pi * draw.uniform(0.1, 2) * time)) / noise.std()
    if draw.chance(0.5):
        mains = draw.choice((50, 60))
        noise += sum(draw.uniform(0, 1 / k) * np.sin(2 * np.pi * k * mains * time) for k in range(1, 6))
    return (0.05 * noise).astype(np.float32)
