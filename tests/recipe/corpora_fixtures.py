"""Miniature stand-ins for the licensed corpora, each in its real layout, with the quirks of real deliveries."""

import functools

import numpy as np
import soundfile
import yaml
from helpers import noise, rttm, write, write_sphere

from eend_flex.simulation.synthetic_voices import synthesize


@functools.cache
def _voices():
    return [samples for _, samples in synthesize("train", 8, 3, 8000)]


def side(number):
    return np.concatenate(_voices()[number % 8 * 3 :][:3] * 2)[:32000]


def call(path, number):
    write_sphere(path, [side(number), side(number + 1)])


def wav(path, samples, rate):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate)


def musan(root):
    write(
        root / "musan/noise/free-sound/ANNOTATIONS",
        "Background noises:\nnoise-free-sound-0001\nnoise-free-sound-0009\n",
    )
    for name in ("noise/free-sound/noise-free-sound-0001", "noise/free-sound/noise-free-sound-0002", "music/fma/a"):
        wav(root / f"musan/{name}.wav", noise(1, rate=16000), 16000)


def rirs(root):
    for size in ("small", "large"):
        wav(root / f"simulated_rirs_8k/{size}room/Room001/Room001-00001.wav", noise(0.05), 8000)


def make_corpora(root):
    """Returns the filled-in file of paths."""
    write(root / "LDC98S75/doc/callstat.tbl", "sw_10001.sph,x,1001,1002,x,M,F\nsw_10002.sph,x,1001,1003,x,M,F\n")
    call(root / "LDC98S75/swb2_1/sw_10001.sph", 0)
    write(root / "LDC99S79/DISC1/DOC/CALLSTAT.TBL", "1,x,2001,1001,F,M\r\n2,x,2002,2003,F,M\r\n")
    write(
        root / "LDC99S79/DISC1/DOC/CALLINFO.TXT",
        "sw_20001.sph,d,2001,A\nsw_20001.sph,d,1001,B\nsw_20002,d,2002,A\nsw_20002,d,2003,B\n",
    )
    call(root / "LDC99S79/DISC1/SW_20001.SPH", 2)
    call(root / "LDC99S79/DISC2/SW_20002.SPH", 3)
    write(root / "LDC2002S06/DISC1/docs/callstat.tbl", "30001,x,x,3001,3002,M,F\n")
    call(root / "LDC2002S06/DISC2/data/sw_30001.sph", 4)
    write(root / "LDC2001S13/doc/swb_callstats.tbl", "40001,4001,4002,M,F\n40019,4001,4003,M,F\n")
    call(root / "LDC2001S13/sw_40001.sph", 5)
    call(root / "LDC2001S13/sw_40019.sph", 5)
    write(root / "LDC2004S07/docs/swb_callstats.tbl", "45001,5001,5002,M,F\n")
    call(root / "LDC2004S07/data/sw_45001.sph", 6)

    years = {"LDC2006S44": 4, "LDC2011S01": 5, "LDC2011S04": 5, "LDC2011S09": 6, "LDC2011S10": 6, "LDC2012S01": 6}
    rows = ["9999 m sre2004 gone A"]
    for number, (corpus, year) in enumerate((years | {"LDC2011S05": 8, "LDC2011S08": 8}).items()):
        call(root / corpus / f"disc_1/data/ta{'abcdefgh'[number]}a.sph", number)
        rows.append(f"{100 + number} f sre200{year} ta{'abcdefgh'[number]}a {'AB'[number % 2]}")
    write(root / "OpenSLR15/speaker_list", "\n".join(rows))
    musan(root / "OpenSLR17")
    rirs(root / "OpenSLR26")

    reference, ids = [("A", 0.2, 2), ("B", 1.5, 3.8)], ["iaaa", "iaab", "iaac", "iaad"]
    for number, name in enumerate(ids):
        call(root / f"LDC2001S97/r65_8_1/sid00sg1/data/{name}.sph", number)
    text = "".join(rttm(*reference, recording=name) for name in [*ids, "iaae"])
    write(root / "OpenSLR10/sre2000-key/fullref.rttm", text.replace(" 1 ", " 0 "))

    for number, corpus in enumerate(["LDC2021S10", "LDC2021S11", "LDC2022S06", "LDC2022S07"]):
        folder, name = root / corpus / "data/single_channel", f"DH_000{number % 2 + 1}"
        wav(folder / f"flac/{name}.flac", np.repeat(side(number), 2), 16000)
        write(folder / f"rttm/{name}.rttm", rttm(*reference, recording=name))
        write(folder / f"rttm_revised/{name}.rttm", rttm(("C", 0, 1), recording=name))
        write(folder / f"sad/{name}.lab", "0.2 3.8 speech\n")
        write(folder / "uem/all.uem", f"{name} 1 0.0 3.0\n")
        wav(root / corpus / "data/multichannel/flac/S01_U01.flac", side(0), 16000)
    paths = {path.name: str(path) for path in root.iterdir()}
    return write(root / "corpora.yaml", yaml.safe_dump({"paths": paths}))


SMALL = """
simulation: {common: {count: 2, valid_count: 1, utterances: [1, 2]}}
network: {width: 8, blocks: 1, feed_forward: 8}
train:
  two_speakers: &phase {epochs: 2, batch_size: 4, chunk: 10}
  multi_speaker: *phase
  adapt: *phase
runtime: {workers: 0}
"""
