import numpy as np
import pytest

from eend_flex.training.batches import like_a_buffer


@pytest.mark.parametrize("thinned", [False, True])
def test_an_arrival_ends_with_the_only_words_of_one_speaker(thinned):
    labels = np.eye(3, dtype=np.float32)[np.arange(900) // 50 % 3]

    def share(arrivals):
        """Of the inputs whose last speaker is heard in the last 4 s alone."""
        found = []
        for seed in range(100):
            frames = np.sort(like_a_buffer(labels, 500, thinned, arrivals, np.random.default_rng(seed)))
            assert 0 < len(frames) <= 500 and (frames[-1] + 1) % 10 == 0
            own = frames[labels[frames, labels[frames[-1]].argmax()] > 0]
            found.append(own[-1] - own[0] < 40)
        return np.mean(found)

    assert share(0) == 0 and share(1) == 1
