// A reference RTTM. It serves the recording that it was added for, and any other that it names.

import * as api from "./api.js";
import { checkReadable } from "./files.js";
import { labels, rttm } from "./formats.js";
import { $, reporting, showError, showStatus } from "./messages.js";
import { onChange, shown, state, update } from "./state.js";

let reference = null; // { file, owner }; with no owner it waits for the next recording
let asked = {}; // what the latest score is of
export let score = null;

// A copy, which outlives any change on the disk.
export async function readReference(file) {
  await checkReadable(file);
  return new File([await file.arrayBuffer()], file.name);
}

// Returns what takes it back, for when its recording has failed. With no earlier one, it then waits for the next.
export function setReference(file, owner = state.incoming ?? state.kept) {
  const earlier = reference;
  const own = (reference = file && { file, owner });
  if (file && !owner) showStatus(`${file.name} is the reference. Now add its audio.`);
  update();
  return () => {
    if (reference === own) reference = state.kept ? (earlier ?? own) : { file, owner: null };
    update();
  };
}

async function compare(mine) {
  const { recording, collar, reference: { file, owner } } = mine;
  try {
    if (!$("collar").checkValidity()) throw new Error("The collar must be a number of seconds, 0 or more.");
    const found = await api.score(file, rttm(recording, labels), recording.id, collar || 0);
    const [mismatch] = found.warnings;
    if (asked !== mine) return;
    const isOthers = owner !== recording && Boolean(mismatch || recording.isTalk); // all talks have one id
    if (isOthers) $("der").textContent = `${file.name} is not of this recording`;
    else score = found;
    $("use-reference").hidden = !isOthers;
    if (mismatch && score) throw new Error(`${api.sentence(mismatch)} Check that they belong together.`);
  } catch (error) {
    if (asked !== mine) return;
    if (!score) $("der").textContent = "No DER";
    throw error;
  } finally {
    queueMicrotask(update); // not from within an update
  }
}

onChange(() => {
  const awaitsSound = state.phase === "diarizing" && !state.kept?.sound; // which takes a place on the server
  const recording = shown() === state.kept && !awaitsSound ? state.kept : null;
  if (reference && recording && !reference.owner) reference.owner = recording;
  $("reference-name").textContent = reference?.file.name ?? "";
  $("scoring").hidden = !reference;
  const wanted = { reference, recording, collar: $("collar").value };
  if (Object.keys(wanted).some((key) => wanted[key] !== asked[key])) {
    [asked, score] = [wanted, null];
    $("der").textContent = reference && recording ? "Scoring…" : "";
    $("use-reference").hidden = true;
    if (reference && recording) compare(wanted).catch(showError);
  }
  if (score) $("der").textContent = `DER ${score.der.toFixed(2)} %`;
});

$("collar").onchange = reporting(() => update());
$("use-reference").onclick = reporting(() => setReference(reference.file, state.kept));
$("forget-reference").onclick = reporting(() => {
  setReference(null);
  $("choose-reference").focus();
});
