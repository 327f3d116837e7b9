// The transcript by speaker. Words and names are only ever set as text.

import { clock } from "./drawing.js";
import { bySpeaker, namesIn } from "./formats.js";
import { $ } from "./messages.js";

const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

export class Words {
  #segments = null;
  #words = []; // each with its element
  #headings = []; // each speaker's label, and where their name stands
  #heard = null;

  constructor(player) {
    $("words").onclick = ({ target }) => {
      if ("start" in target && getSelection().isCollapsed) player.playFrom(target.start);
    };
  }

  #build(segments) {
    [this.#segments, this.#words, this.#headings] = [segments, [], []];
    $("words").replaceChildren();
    for (const words of bySpeaker((segments ?? []).flatMap((segment) => segment.words))) {
      const [{ start, speaker }] = words;
      const time = element("button", { textContent: clock(start), ariaLabel: `Play from ${clock(start)}`, start });
      const [name, line] = [element("strong"), $("words").appendChild(element("p"))];
      line.append(time, name);
      for (const { word, start, end } of words) {
        this.#words.push(line.appendChild(element("span", { textContent: word, start, end })));
      }
      this.#headings.push([speaker, name]);
    }
  }

  show(recording, position, colours) {
    if (recording.segments !== this.#segments) this.#build(recording.segments);
    for (const [label, name] of this.#headings) {
      const text = `${namesIn(recording)(label)}:`;
      if (name.textContent === text) continue;
      name.textContent = text;
      name.parentNode.style.setProperty("--colour", colours.get(label) ?? "var(--line)");
    }
    this.#heard?.classList.remove("heard");
    this.#heard = this.#words.find(({ start, end }) => start <= position && position < end);
    this.#heard?.classList.add("heard");
  }
}
