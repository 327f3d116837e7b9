// The rows of the timeline: speakers, the reference, and errors. Names are only ever set as text.

import { drawLane } from "./drawing.js";
import { Recording } from "./recording.js";

const COLOURS = 7; // in the style sheet
const ERRORS = { miss: "Missed", false_alarm: "False alarm", confusion: "Confused" };

// `actions` has part(spans, direction), pointed(event) and rename(label, name).
class Lane {
  constructor(parent, actions, label) {
    const row = document.getElementById("lane").content.firstElementChild.cloneNode(true);
    const parts = row.querySelectorAll(".name, .amount, .previous, .next, canvas");
    [this.name, this.amount, this.previous, this.next, this.canvas] = parts;
    this.row = parent.appendChild(row);
    this.previous.onclick = () => actions.part(this.spans, -1);
    this.next.onclick = () => actions.part(this.spans, 1);
    this.canvas.onclick = actions.pointed;
    if (label) {
      const input = Object.assign(document.createElement("input"), { className: "name", maxLength: 100 });
      input.ariaLabel = `Name of ${label}`;
      input.onchange = () => (input.value = actions.rename(label, input.value));
      this.name.replaceWith(input);
      this.name = input;
    }
  }

  show(view, { name, colour, spans, amount }) {
    this.spans = spans;
    this.row.style.setProperty("--colour", colour);
    if (!(this.name instanceof HTMLInputElement)) this.name.textContent = this.name.title = name;
    else if (document.activeElement !== this.name) this.name.value = name;
    this.name.readOnly = !view.nameable;
    this.amount.textContent = amount;
    for (const which of ["previous", "next"]) {
      this[which].ariaLabel = this[which].title = `Play the ${which} part of: ${name}`;
      this[which].disabled = !spans.length || !view.playable;
    }
    this.canvas.ariaLabel = `${name}: ${spans.length} parts, ${amount}`;
    drawLane(this.canvas, view, spans);
  }
}

export class Lanes {
  #lanes = new Map();

  constructor(parent, actions, editable = false) {
    Object.assign(this, { parent, actions, editable });
  }

  // Rows are kept from one call to the next, so that a name can be typed while the timeline grows.
  show(view, rows) {
    for (const [key, lane] of this.#lanes) {
      if (!rows.some((row) => row.key === key)) {
        lane.row.remove();
        this.#lanes.delete(key);
      }
    }
    for (const row of rows) {
      const label = this.editable ? row.key : null;
      if (!this.#lanes.has(row.key)) this.#lanes.set(row.key, new Lane(this.parent, this.actions, label));
      this.#lanes.get(row.key).show(view, row);
    }
  }
}

const seconds = (value) => `${value.toFixed(1)} s`;

const talkTime = (spans) => spans.reduce((sum, [start, end]) => sum + end - start, 0);

// Past the palette, hues lie a golden angle apart, so that none comes again.
const colourOf = (index) => (index < COLOURS ? `var(--speaker-${index})` : `oklch(62% 0.2 ${60 + index * 137.5}deg)`);

// A speaker whose turns were all revised away is left out, unless they were given a name.
export function speakerRows({ speakers, names }) {
  const rows = [...speakers].map(([key, spans], index) => {
    return { key, name: names.get(key), spans, colour: colourOf(index), amount: seconds(talkTime(spans)) };
  });
  return rows.filter(({ key, name, spans }) => spans.length || name !== key);
}

export function referenceRows({ reference, pairs }, speakers) {
  const partners = new Map(Object.entries(pairs));
  const rows = speakerRows(new Recording().setTurns(reference)).map((row) => {
    const place = speakers.findIndex(({ key }) => key === partners.get(row.key));
    const { name, colour } = speakers[place] ?? { name: "nobody", colour: "var(--line)" };
    return { ...row, name: `${row.key} = ${name}`, colour, place: place < 0 ? speakers.length : place };
  });
  return rows.sort((first, second) => first.place - second.place);
}

export function errorRows(score) {
  return Object.entries(ERRORS).map(([key, name]) => {
    const amount = `${seconds(score[key])}, ${((100 * score[key]) / score.scored).toFixed(1)} %`;
    return { key, name, amount, spans: score.errors[key], colour: "var(--alarm)" };
  });
}
