// From the microphone to a finished Recording.

import * as api from "./api.js";
import { $, plural, showStatus } from "./messages.js";
import { Tape, openMicrophone } from "./microphone.js";
import { Recording } from "./recording.js";
import { run, state, update } from "./state.js";

const LATE_SECONDS = 3;
let stop = () => {};

export const stopTalking = () => stop(null);

export const startTalking = () =>
  run("opening", async (signal) => {
    showStatus("Connecting…", NaN);
    const { chunk, lookahead } = (await api.greet(signal)).model;
    showStatus("Opening the microphone…", NaN);
    const microphone = await openUnlessCancelled(signal);
    try {
      await listen(microphone, chunk + lookahead + LATE_SECONDS);
    } finally {
      microphone.close();
    }
  });

// The browser's question about the microphone may stay unanswered for ever.
function openUnlessCancelled(signal) {
  return new Promise((resolve, reject) => {
    signal.onabort = () => reject(signal.reason);
    openMicrophone().then((microphone) => (signal.aborted ? microphone.close() : resolve(microphone)), reject);
  });
}

async function listen(microphone, patience) {
  const [live, tape] = [new Recording("Microphone", { id: "microphone", isTalk: true }), new Tape(microphone.rate)];
  let decided = 0;
  const isLate = () => live.duration - decided > patience;
  const stream = await api.openStream(microphone.rate, (line) => {
    decided = line.end;
    live.replace(line);
    if (line.revised) live.replace(line.revised);
    update();
  });
  const hear = (block) => {
    if (state.phase !== "talking") return;
    stream.send(block);
    tape.add(block);
    const peak = block.reduce((most, sample) => Math.max(most, Math.abs(sample)), 1) / 32768;
    $("level").value = Math.max(20 * Math.log10(peak), $("level").value - 1);
    Object.assign(live, { duration: tape.samples / tape.rate, peakSeconds: block.length / tape.rate }).addPeaks([peak]);
    showStatus(isLate() ? "Listening, but the server or the network is falling behind…" : "Listening…");
    update();
  };
  const stopped = new Promise((resolve) => (stop = resolve));
  microphone.start(hear, () => stop(new Error("The microphone was disconnected.")));
  showStatus("Listening…");
  update({ phase: "talking", incoming: live });
  let trouble = await Promise.race([stopped, stream.ended]);

  microphone.close();
  $("level").value = $("level").min;
  live.file = live.sound = new File([tape.wav()], "microphone.wav", { type: "audio/wav" });
  live.complete = true;
  showStatus("Finishing…");
  update({ phase: "finishing" });
  trouble = (await stream.finish()) ?? trouble;

  live.unsaved ||= isLate(); // nobody knows what the rest of the sound holds
  if (live.turns.length || live.unsaved || !(state.kept || trouble)) {
    update({ kept: live });
    showStatus(`Done: ${plural(live.speakerCount, "speaker")}.`);
    if (trouble) throw new Error(`${trouble.message} The sound, and the result so far, are kept.`);
  } else if (trouble) throw trouble;
  else showStatus("No speech was heard, so the earlier result stays.");
}
