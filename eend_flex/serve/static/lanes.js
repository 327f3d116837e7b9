// The rows of the timeline: speakers, the reference, and errors. Names are only ever set as text.

import { drawLane } from "./drawing.js";
import { Recording, talkTime } from "./recording.js";

const COLOURS = 7;
const ERRORS = { miss: "Missed", false_alarm: "False alarm", confusion: "Confused" };

// `actions` has next(spans), pointed(event) and rename(label, name).
class Lane {
  constructor(parent, actions, label) {
    const row = document.getElementById("lane").content.firstElementChild.cloneNode(true);
    [this.name, this.amount, this.next, this.canvas] = row.querySelectorAll(".name, .amount, .next, canvas");
    this.row = parent.appendChild(row);
    this.next.onclick = () => actions.next(this.spans);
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
    this.row.style.setProperty("--colour", `var(${colour})`);
    if (!(this.name instanceof HTMLInputElement)) this.name.textContent = this.name.title = name;
    else if (document.activeElement !== this.name) this.name.value = name;
    this.amount.textContent = amount;
    this.next.ariaLabel = this.next.title = `Play the next part of: ${name}`;
    this.next.disabled = !spans.length || !view.playable;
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

export function speakerRows({ speakers }) {
  return [...speakers].map(([key, { name, spans }], index) => {
    return { key, name, spans, colour: `--speaker-${index % COLOURS}`, amount: seconds(talkTime(spans)) };
  });
}

export function referenceRows({ reference, pairs }, speakers) {
  const [truth, partners] = [new Recording(), new Map(Object.entries(pairs))];
  truth.addTurns(reference);
  const rows = speakerRows(truth).map((row) => {
    const place = speakers.findIndex(({ key }) => key === partners.get(row.key));
    const { name, colour } = speakers[place] ?? { name: "nobody", colour: "--line" };
    return { ...row, name: `${row.key} = ${name}`, colour, place: place < 0 ? speakers.length : place };
  });
  return rows.sort((first, second) => first.place - second.place);
}

export function errorRows(score) {
  return Object.entries(ERRORS).map(([key, name]) => {
    const amount = `${seconds(score[key])}, ${((100 * score[key]) / score.scored).toFixed(1)} %`;
    return { key, name, amount, spans: score.errors[key], colour: "--alarm" };
  });
}
