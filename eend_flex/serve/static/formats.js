// A Recording as the files that it is saved as. `nameOf` gives what a speaker's label is written as.

import { field } from "./recording.js";

export const labels = (label) => label;
export const namesIn = (recording) => (label) => recording.names.get(label) ?? "(unknown)";

export function rttm({ id, turns }, nameOf) {
  const line = ({ speaker, start, end }) =>
    `SPEAKER ${field(id).replace(/^[#;"]/, "_")} 1 ${start.toFixed(3)} ${(end - start).toFixed(3)} ` +
    `<NA> <NA> ${field(nameOf(speaker))} <NA> <NA>\n`;
  return turns.map(line).join("");
}

export function json({ id, duration, turns }, nameOf) {
  const named = turns.map((turn) => ({ ...turn, speaker: nameOf(turn.speaker) }));
  return `${JSON.stringify({ recording: id, duration: Number(duration.toFixed(3)), turns: named })}\n`;
}

// Runs of words with one speaker.
export function bySpeaker(words) {
  const runs = [];
  for (const word of words) {
    if (runs.length && runs.at(-1)[0].speaker === word.speaker) runs.at(-1).push(word);
    else runs.push([word]);
  }
  return runs;
}

const said = (words) => words.map(({ word }) => word).join("").replace(/\s+/g, " ").trim();

export function text({ segments }, nameOf) {
  const runs = bySpeaker(segments.flatMap(({ words }) => words));
  return runs.map((words) => `${nameOf(words[0].speaker)}: ${said(words)}\n`).join("");
}

export function vtt({ segments }, nameOf) {
  const plain = (value) => value.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const stamp = (seconds) => new Date(Math.round(1000 * seconds)).toISOString().slice(11, 23);
  const cue = (words) => {
    const { start, speaker } = words[0];
    const times = `${stamp(start)} --> ${stamp(Math.max(words.at(-1).end, start + 0.001))}`;
    return `${times}\n<v ${plain(nameOf(speaker))}>${plain(said(words))}</v>\n\n`;
  };
  return `WEBVTT\n\n${segments.flatMap(({ words }) => bySpeaker(words).map(cue)).join("")}`;
}
