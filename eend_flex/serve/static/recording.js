// One recording's result: its waveform, its turns, its speakers' names and its words.

// An RTTM field cannot hold white space.
export const field = (name) => name.replace(/[\s\p{Cc}]+/gu, "_");

export class Recording {
  duration = 0;
  peaks = [];
  peakSeconds = 0.02;
  loudest = 0.01;
  turns = []; // as the server gives them, by their start
  names = new Map(); // of the server's labels, in the order in which they came
  segments = null; // of the transcript
  file = null; // what was diarized
  sound = null; // what is played
  complete = false;
  unsaved = false; // the turns, the names or the words
  soundIsSaved = false;
  #speakers = null;

  constructor(title, { id = "", isTalk = false } = {}) {
    Object.assign(this, { title, id, isTalk });
  }

  // What would be lost with it.
  get losses() {
    return [...(this.unsaved ? ["result"] : []), ...(this.isTalk && !this.soundIsSaved ? ["sound"] : [])];
  }

  addPeaks(peaks) {
    for (const peak of peaks) {
      this.peaks.push(peak);
      this.loudest = Math.max(this.loudest, peak);
    }
  }

  // `turns` takes the place of all that was said of a span. A turn that is cut at its edge is joined again.
  replace({ start, end, turns }) {
    const before = this.turns.filter((turn) => turn.start < start).map((t) => ({ ...t, end: Math.min(t.end, start) }));
    const after = this.turns.filter((turn) => turn.end > end).map((t) => ({ ...t, start: Math.max(t.start, end) }));
    const latest = new Map();
    this.turns = [...before, ...turns, ...after].filter((turn) => {
      const last = latest.get(turn.speaker);
      if (last?.end >= turn.start) last.end = turn.end;
      else latest.set(turn.speaker, turn);
      return latest.get(turn.speaker) === turn;
    });
    for (const label of latest.keys()) {
      let name = label;
      while (this.#taken(name, label)) name += "+";
      if (!this.names.has(label)) this.names.set(label, name);
    }
    this.unsaved ||= turns.length > 0;
    this.#speakers = null;
  }

  setTurns(turns) {
    this.names.clear();
    this.replace({ start: 0, end: Infinity, turns });
    return this;
  }

  // Each label's spans. One whose turns were all revised away has none.
  get speakers() {
    if (!this.#speakers) {
      this.#speakers = new Map([...this.names.keys()].map((label) => [label, []]));
      for (const { speaker, start, end } of this.turns) this.#speakers.get(speaker).push([start, end]);
    }
    return this.#speakers;
  }

  get speakerCount() {
    return new Set(this.turns.map((turn) => turn.speaker)).size;
  }

  #taken(name, except) {
    return [...this.names].some(([label, other]) => label !== except && field(other) === field(name));
  }

  rename(label, wanted) {
    const name = wanted.trim() || label;
    if (this.#taken(name, label)) throw new Error(`Another speaker is already called ${name}. Choose another name.`);
    this.unsaved ||= name !== this.names.get(label);
    this.names.set(label, name);
  }
}
