// What the page's buttons do: talk, diarize a file, compare with a reference, download.

import * as api from "./api.js";
import { Tape, openMicrophone } from "./microphone.js";
import { Recording } from "./recording.js";
import { Timeline } from "./timeline.js";

const SILENT_DB = -60;
const LATE_SECONDS = 3;
const $ = (id) => document.getElementById(id);
const timeline = new Timeline(showError);
let recording = null;
let reference = null; // a File
let scorings = 0;
let upload = null; // its AbortController
let stopTalking = null; // set from the first press until the stream has ended

function showError(error) {
  $("error").textContent = error?.message ?? "";
  if (error) $("error").scrollIntoView({ block: "nearest" });
  if (error instanceof api.NeedsToken) {
    $("login").hidden = false;
    $("token").focus();
  }
}

// A bar is shown while there is a `fraction`; NaN makes it indefinite.
function showStatus(text, fraction) {
  if ($("status").textContent !== text) $("status").textContent = text;
  $("progress").hidden = $("cancel").hidden = fraction === undefined;
  if (Number.isFinite(fraction)) $("progress").value = fraction;
  else $("progress").removeAttribute("value");
}

const reporting = (action) => async (...values) => {
  showError(null);
  try {
    await action(...values);
  } catch (error) {
    if (error.name !== "AbortError") showError(error);
  }
};

async function greet() {
  const health = await api.health();
  const { name, sample_rate: rate, chunk } = health.model;
  $("model").textContent = `Model: ${name}, ${rate / 1000} kHz, ${chunk} s chunks`;
  $("login").hidden = true;
  return health;
}

// A reference belongs to one recording: it is kept only if it came first and is still waiting for its audio.
function begin(next) {
  if (recording?.complete) reference = null;
  recording = next;
  scorings++;
  timeline.show(next);
}

async function conclude(sound, notes = []) {
  recording.complete = true;
  timeline.setSound(sound);
  const count = recording.speakers.size;
  showStatus([`Done: ${count} speaker${count === 1 ? "" : "s"}.`, ...notes.map(api.sentence)].join(" "));
  await compare();
}

async function talk() {
  upload?.abort();
  stopTalking = () => {};
  let microphone;
  try {
    showStatus("Opening the microphone…");
    microphone = await openMicrophone();
    await listen(microphone, (await greet()).model.chunk);
  } finally {
    microphone?.close();
    stopTalking = null;
    $("talk").textContent = "Start talking";
    $("level").value = SILENT_DB;
    if ($("status").textContent.endsWith("…")) showStatus("");
  }
}

async function listen(microphone, chunkSeconds) {
  const [live, tape] = [new Recording("Microphone", "microphone"), new Tape(microphone.rate)];
  let [decided, open] = [0, true];
  const stream = await api.openStream(microphone.rate, ({ end, turns }) => {
    decided = end;
    live.addTurns(turns);
    timeline.redraw();
  });
  const hear = (block) => {
    if (!open) return;
    stream.send(block);
    tape.add(block);
    const peak = block.reduce((most, sample) => Math.max(most, Math.abs(sample)), 1) / 32768;
    $("level").value = Math.max(20 * Math.log10(peak), $("level").value - 1);
    Object.assign(live, { duration: tape.samples / tape.rate, peakSeconds: block.length / tape.rate });
    live.addPeaks([peak]);
    const late = live.duration - decided - chunkSeconds > LATE_SECONDS;
    showStatus(late ? "Listening, but the server or the network is falling behind…" : "Listening…");
    timeline.follow();
  };
  stopTalking = () => {
    if (open) stream.finish();
    open = false;
    showStatus("Finishing…");
  };
  begin(live);
  $("talk").textContent = "Stop";
  microphone.start(hear, () => {
    stopTalking?.();
    showError(new Error("The microphone was disconnected. Connect it and start again."));
  });
  const trouble = await stream.ended;
  open = false;
  microphone.close();
  live.duration = decided;
  if (decided) await conclude(tape.wav());
  else begin(null);
  if (trouble) throw new Error(`${trouble.message}${decided ? " The result up to that point is below." : ""}`);
}

async function diarize(file) {
  upload?.abort();
  const { signal } = (upload = new AbortController());
  const result = new Recording(file.name);
  const onSent = (part) => (part < 1 ? showStatus("Uploading…", part) : showStatus("Decoding…", NaN));
  const onProgress = ({ seconds, of, peaks, peak_seconds: peakSeconds }) => {
    Object.assign(result, { duration: of, peakSeconds }).addPeaks(peaks);
    showStatus("Finding the speakers…", seconds / of);
    timeline.redraw();
  };
  try {
    showStatus("Uploading…", NaN);
    const megabytes = (await greet()).limits.max_upload_mb;
    if (file.size > megabytes * 1e6) throw new Error(`${file.name} is over ${megabytes} MB. Compress it or split it.`);
    signal.throwIfAborted();
    timeline.show((recording = result));
    const answer = await api.diarize(file, { signal, onSent, onProgress });
    Object.assign(result, { id: answer.recording, duration: answer.duration }).addTurns(answer.turns);
    await conclude(file, answer.warnings);
  } catch (error) {
    if (result.complete) throw error;
    if (upload.signal === signal) showStatus("");
    if (recording !== result) throw error;
    begin(null);
    if (error.name === "AbortError" || /[;.] /.test(error.message)) throw error;
    throw new Error(`${error.message} Check that the file plays, or convert it to WAV.`);
  }
}

async function compare() {
  const mine = ++scorings;
  if (!reference) return timeline.setScore(null);
  if (!recording?.complete) {
    if (!recording) showStatus(`${reference.name} is the reference. Now add its audio.`);
    return;
  }
  try {
    const score = await api.score(reference, recording.rttm(false), recording.id, $("collar").value || 0);
    if (mine !== scorings) return;
    timeline.setScore(score);
    const [warning] = score.warnings;
    if (warning) showError(new Error(`${api.sentence(warning)} Check that they belong together.`));
  } catch (error) {
    if (mine !== scorings) return;
    timeline.setScore(null);
    $("collar").value = 0;
    throw error;
  }
}

const take = reporting(async (sounds, references) => {
  if (sounds.length > 1 || references.length > 1) throw new Error("Add one audio file and one RTTM file at a time.");
  if (sounds.length && stopTalking) throw new Error("The microphone is on. Press Stop, then add the file again.");
  if (sounds.length) begin(null);
  reference = references[0] ?? reference;
  if (sounds.length) await diarize(sounds[0]);
  else if (references.length) await compare();
});

function download(text, suffix) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  link.download = `${recording.id}.${suffix}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

for (const kind of ["audio", "reference"]) {
  const input = $(`${kind}-file`);
  $(`choose-${kind}`).onclick = () => input.click();
  input.onchange = () => {
    const files = [...input.files];
    input.value = "";
    return kind === "audio" ? take(files, []) : take([], files);
  };
}
document.ondragover = (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
};
document.ondragleave = () => document.body.classList.remove("dragging");
document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  const [files, isRttm] = [[...event.dataTransfer.files], (file) => /\.rttm$/i.test(file.name)];
  take(files.filter((file) => !isRttm(file)), files.filter(isRttm));
};
$("talk").onclick = reporting(() => (stopTalking ?? talk)());
$("cancel").onclick = () => upload.abort();
$("collar").onchange = reporting(compare);
$("forget-reference").onclick = reporting(() => {
  reference = null;
  $("choose-reference").focus();
  return compare();
});
$("download-rttm").onclick = () => download(recording.rttm(), "rttm");
$("download-json").onclick = () => download(recording.json(), "json");
$("login").onsubmit = reporting(async (event) => {
  event.preventDefault();
  api.useToken($("token").value.trim().replace(/[^!-~]/g, "?"));
  await greet();
  $("talk").focus();
});
reporting(greet)();
