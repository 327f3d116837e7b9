// The page's controls: what each does, and how the state shows in them.

import * as api from "./api.js";
import { checkReadable, diarize, recordingOf, retrySound, transcribe } from "./files.js";
import * as formats from "./formats.js";
import { $, clearBusyStatus, reporting, showError } from "./messages.js";
import { readReference, score, setReference } from "./reference.js";
import { cancel, isUploading, mayReplace, onChange, shown, state } from "./state.js";
import { startTalking, stopTalking } from "./talk.js";
import { Timeline } from "./timeline.js";

const DOUBLE_PRESS_MS = 600;
const WATCH_MS = 6000;
const NOT_AUDIO = /\.(uem|lab|txt|json|jsonl|csv|tsv|srt|vtt|ctm|stm|textgrid|scp|md|pdf|docx?|xlsx?|png|jpe?g|zip)$/i;
const DOWNLOADS = { rttm: "rttm", json: "json", text: "txt", vtt: "vtt" };
const timeline = new Timeline();

onChange(() => {
  const [recording, { phase, server }] = [shown(), state];
  if (phase === "idle") clearBusyStatus();
  if (server) {
    const { name, sample_rate: rate, chunk } = server.model;
    $("model").textContent = `Model: ${name}, ${rate / 1000} kHz, ${chunk} s chunks`;
  }
  $("talk").textContent = phase === "talking" ? "Stop" : "Start talking";
  $("result").hidden = !($("hint").hidden = Boolean(recording));
  if (recording) {
    $("title").textContent = $("title").title = recording.title;
    $("download-sound").hidden = !recording.isTalk;
    for (const kind of ["rttm", "json", "sound"]) $(`download-${kind}`).disabled = !recording.complete;
    for (const kind of ["text", "vtt"]) $(`download-${kind}`).disabled = !recording.segments;
    $("transcript").hidden = !(server?.transcription && recording.complete && recording.turns.length);
    $("load-sound").hidden = phase !== "idle" || Boolean(recording.sound);
    $("transcribe").disabled = phase !== "idle";
  }
  timeline.show(recording, score);
});

const take = reporting(async (sounds, references) => {
  const [[sound], [reference]] = [sounds, references];
  if (sounds.length > 1 || references.length > 1) throw new Error("Add one audio file and one RTTM file at a time.");
  if (sound && state.phase === "talking") throw new Error("The microphone is on. Press Stop, then add the file again.");
  if (sound && state.phase === "finishing") throw new Error("The talk is being finished. Then add the file again.");
  if (sound) await checkReadable(sound);
  const [copy, result] = [reference && (await readReference(reference)), sound && recordingOf(sound)];
  if (result && !mayReplace()) return;
  const takeBack = copy && setReference(copy, result);
  if (result) await diarize(result).finally(() => state.kept === result || takeBack?.());
});

async function sortAndTake(files) {
  const [isRttm, isOther] = [(file) => /\.rttm$/i.test(file.name), (file) => NOT_AUDIO.test(file.name)];
  const taken = take(files.filter((file) => !isRttm(file) && !isOther(file)), files.filter(isRttm));
  const others = files.filter(isOther).map((file) => file.name);
  if (others.length) showError(new Error(`Left out, as neither audio nor RTTM: ${others.join(", ")}.`));
  await taken;
}

function save(content, suffix) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  link.download = `${shown().id}.${suffix}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

for (const [kind, suffix] of Object.entries(DOWNLOADS)) {
  $(`download-${kind}`).onclick = () => {
    const recording = shown();
    save(formats[kind](recording, formats.namesIn(recording)), suffix);
    recording.unsaved &&= Boolean(recording.segments) && ["rttm", "json"].includes(kind); // those have no words
  };
}
$("download-sound").onclick = () => {
  save(shown().sound, "wav");
  shown().soundIsSaved = true;
};

for (const kind of ["audio", "reference"]) {
  const input = $(`${kind}-file`);
  $(`choose-${kind}`).onclick = () => input.click();
  input.onchange = () => {
    const files = [...input.files];
    input.value = "";
    return kind === "audio" ? sortAndTake(files) : take([], files);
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
  sortAndTake([...event.dataTransfer.files]);
};

let pressedAt = -Infinity;
$("talk").onclick = ({ timeStamp }) => {
  const isDouble = timeStamp - pressedAt < DOUBLE_PRESS_MS;
  pressedAt = timeStamp;
  if (isDouble) return;
  if (["opening", "talking", "finishing"].includes(state.phase)) return stopTalking();
  timeline.player.pause();
  if (mayReplace()) reporting(startTalking)();
};
$("transcribe").onclick = reporting(() => transcribe(state.kept, $("language").value.trim()));
$("load-sound").onclick = reporting(() => retrySound(state.kept));
$("cancel").onclick = cancel;
$("error").onclick = () => showError(null);

// Space plays and pauses, but in a field, and on a button that was reached by keyboard while nothing plays.
document.onclick = ({ detail, target }) => detail && target.closest("button")?.blur();
document.onkeydown = (event) => {
  const isOwn = event.target.matches(`input:not([type="range"])${timeline.player.isPlaying ? "" : ", button"}`);
  if (event.key !== " " || isOwn || !timeline.player.isReady) return;
  event.preventDefault();
  if (!event.repeat) timeline.player.toggle();
};

// Long work can be silent for minutes, so only another request tells whether the server is still there.
let silence = null;
setInterval(async () => {
  if (!isUploading()) return;
  const earlier = silence;
  silence = await api.greet().then(() => null, (error) => error);
  if (silence || earlier?.message === $("error").textContent) showError(silence);
}, WATCH_MS);

const logIn = reporting(async (token) => {
  if (token) api.useToken(token);
  await api.greet();
  if (!$("login").hidden) $("talk").focus();
  $("login").hidden = true;
});

// A token in the address is taken out of it, and so out of the history and of bookmarks.
function logInByAddress() {
  const [, token] = /[?&#]token=([^&#]*)/.exec(location.search + location.hash) ?? [];
  if (token !== undefined) history.replaceState(null, "", location.pathname);
  logIn(token?.replace(/%([0-7][0-9a-f])/gi, (_, code) => String.fromCharCode(parseInt(code, 16))));
}

api.whenTokenIsNeeded(() => {
  $("login").hidden = false;
  $("token").focus();
});
$("login").onsubmit = (event) => {
  event.preventDefault();
  logIn($("token").value);
};
addEventListener("hashchange", logInByAddress);
logInByAddress();
