// One recording's result: its waveform, its speakers' spans and names, and the files that it is saved as.

// An RTTM field cannot hold white space.
const field = (name) => name.replace(/[\s\p{Cc}]+/gu, "_");

export const talkTime = (spans) => spans.reduce((sum, [start, end]) => sum + end - start, 0);

export class Recording {
  duration = 0;
  peaks = [];
  peakSeconds = 0.02;
  loudest = 0.01;
  speakers = new Map(); // the server's label -> { name, spans }
  complete = false;

  constructor(title, id = "") {
    this.title = title;
    this.id = id;
  }

  addPeaks(peaks) {
    for (const peak of peaks) {
      this.peaks.push(peak);
      this.loudest = Math.max(this.loudest, peak);
    }
  }

  // A stream cuts turns at the edges of its chunks; here they are joined again.
  addTurns(turns) {
    for (const { speaker, start, end } of turns) {
      if (!this.speakers.has(speaker)) {
        let name = speaker;
        while (this.#taken(name)) name += "+";
        this.speakers.set(speaker, { name, spans: [] });
      }
      const { spans } = this.speakers.get(speaker);
      if (spans.length && start <= spans.at(-1)[1]) spans.at(-1)[1] = end;
      else spans.push([start, end]);
    }
  }

  #taken(name, except) {
    return [...this.speakers].some(([label, other]) => label !== except && field(other.name) === field(name));
  }

  rename(label, wanted) {
    const name = wanted.trim() || label;
    if (this.#taken(name, label)) throw new Error(`Another speaker is already called ${name}. Choose another name.`);
    this.speakers.get(label).name = name;
  }

  #turns(renamed) {
    const turns = [...this.speakers].flatMap(([label, { name, spans }]) =>
      spans.map(([start, end]) => ({ speaker: renamed ? name : label, start, end })),
    );
    return turns.sort((first, second) => first.start - second.start);
  }

  rttm(renamed = true) {
    const line = ({ speaker, start, end }) =>
      `SPEAKER ${this.id} 1 ${start.toFixed(3)} ${(end - start).toFixed(3)} <NA> <NA> ${field(speaker)} <NA> <NA>\n`;
    return this.#turns(renamed).map(line).join("");
  }

  json() {
    const duration = Number(this.duration.toFixed(3));
    return `${JSON.stringify({ recording: this.id, duration, turns: this.#turns(true) })}\n`;
  }
}
