import pytest
import torch

from eend_flex.networks import sound
from eend_flex.networks.colour import Colour
from eend_flex.networks.config import NetworkConfig
from eend_flex.networks.voices import Described

WORDS, PEOPLE = slice(3, 43), slice(43, None)  # the bands in which what is said shows, and who says it


def two_people(generator):
    speakers = torch.arange(200) // 100
    sounds = 0.02 * torch.randn(200, sound.COLUMNS, generator=generator)
    sounds[:, WORDS] += torch.randn(200, 40, generator=generator)
    sounds[:, PEOPLE] += 0.1 * torch.randn(2, 24, generator=generator)[speakers]
    voices, unused = torch.eye(192)[speakers][None, :, None].expand(-1, -1, 3, -1), torch.zeros(1, 200, 0)
    return Described(torch.ones(1, 200, 2), unused, unused, unused, unused, voices, sounds[None])


def test_a_small_lasting_difference_outweighs_a_large_one_between_words():
    generator, colour = torch.Generator().manual_seed(0), Colour()
    colour.measure(two_people(generator) for _ in range(200))
    sounds = two_people(generator).sound[0]
    views = colour(sounds)
    cosines = views @ views.T
    torch.testing.assert_close(cosines.diagonal(), torch.ones(200))
    assert cosines[:100, :100].min() > cosines[:100, 100:].max()
    assert torch.cdist(sounds[:100], sounds[:100]).max() > torch.cdist(sounds[:100], sounds[100:]).mean()


def test_no_speech_gives_a_usable_view():
    colour, silent = Colour(), two_people(torch.Generator().manual_seed(0))._replace(activity=-torch.ones(1, 200, 2))
    colour.measure([silent])
    assert colour(silent.sound).isfinite().all()


@pytest.mark.parametrize(("campplus", "narrowband"), [(False, [0.25] * 4), (True, [0.5, 0.5, 0])])
def test_a_fourth_share_needs_campplus_and_both_bands(campplus, narrowband):
    with pytest.raises(ValueError, match="three shares each, or four with campplus"):
        NetworkConfig(
            conv={}, voices={"campplus": campplus}, guidance={"wideband": [0.25] * 4, "narrowband": narrowband}
        )
