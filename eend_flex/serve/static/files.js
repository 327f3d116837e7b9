// From a user's file to a finished Recording, and from that to its words.

import * as api from "./api.js";
import { json, labels } from "./formats.js";
import { plural, showStatus } from "./messages.js";
import { Recording } from "./recording.js";
import { run, state, update } from "./state.js";

// Or the browser would fail in mid-request, just as if the server were down.
export async function checkReadable(file) {
  try {
    await (file.size ? file.slice(0, 1) : file).arrayBuffer();
  } catch {
    throw new Error(`${file.name} cannot be read. It is a folder, or was moved or changed. Add the file itself.`);
  }
}

const uploading = (then) => (part) => (part < 1 ? showStatus("Uploading…", part) : showStatus(then, NaN));

async function checkSize(file, signal) {
  showStatus("Connecting…", NaN);
  const megabytes = (await api.greet(signal)).limits.max_upload_mb;
  if (file.size > megabytes * 1e6) throw new Error(`${file.name} is over ${megabytes} MB. Compress it or split it.`);
}

async function findSpeakers(result, signal) {
  const onNews = ({ provisional, seconds, of, peaks, peak_seconds: peakSeconds }) => {
    if (provisional?.length) result.replace({ start: provisional[0].start, end: Infinity, turns: provisional });
    if (peaks) {
      Object.assign(result, { duration: of, peakSeconds }).addPeaks(peaks);
      showStatus("Finding the speakers; the labels are not final yet…", seconds / of);
    }
    update();
  };
  try {
    return await api.diarize(result.file, { signal, onSent: uploading("Decoding…"), onNews });
  } catch (error) {
    if (!error.isBadInput || /[;.] /.test(error.message)) throw error;
    throw new Error(`${error.message} Check that the file plays, or convert it to WAV.`);
  }
}

async function fetchSound(recording, signal) {
  showStatus("Preparing the sound…", NaN);
  recording.sound = await api.decode(recording.file, { signal });
}

// After `fetchSound` has failed or was cancelled.
export const retrySound = (recording) =>
  run("diarizing", async (signal) => {
    await checkReadable(recording.file);
    await fetchSound(recording, signal);
  });

export const diarize = (result) =>
  run("diarizing", async (signal) => {
    await checkSize(result.file, signal);
    update({ incoming: result });
    const { recording: id, duration, turns, warnings = [] } = await findSpeakers(result, signal);
    if (!turns.length && state.kept) return showStatus(`${result.title} has no speech, so the earlier result stays.`);
    update({ kept: Object.assign(result, { id, duration, complete: true }).setTurns(turns) });
    await fetchSound(result, signal);
    showStatus([`Done: ${plural(result.speakerCount, "speaker")}.`, ...warnings.map(api.sentence)].join(" "));
  });

export const recordingOf = (file) => Object.assign(new Recording(file.name), { file });

export const transcribe = (recording, language) =>
  run("transcribing", async (signal) => {
    await checkReadable(recording.file);
    await checkSize(recording.file, signal);
    const onNews = ({ transcribed }) => showStatus("Transcribing…", transcribed || NaN);
    const how = { signal, onSent: uploading("Loading Whisper, which is downloaded the first time…"), onNews };
    const { segments } = await api.transcribe(recording.file, json(recording, labels), language, how);
    Object.assign(recording, { segments, unsaved: true });
    showStatus(`Done: ${plural(segments.flatMap(({ words }) => words).length, "word")}.`);
  });
