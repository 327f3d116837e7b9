// The result panel: which part of the recording is in view.

import { clock, drawWaveform } from "./drawing.js";
import { Lanes, errorRows, referenceRows, speakerRows } from "./lanes.js";
import { $, showError } from "./messages.js";
import { Player } from "./player.js";
import { Words } from "./words.js";

const LIVE_SECONDS = 20; // the shortest axis while a recording grows
const CLOSEST_SECONDS = 4;
const STEPS = { ArrowLeft: -2, ArrowDown: -2, ArrowRight: 2, ArrowUp: 2, PageDown: -30, PageUp: 30 };

export class Timeline {
  #recording = null;
  #score = null;
  #start = 0;
  #zoomed = null; // the length in view, or null for all of it
  #follows = true; // the view goes on with the position, until the user scrolls away from it
  #due = false;
  player = new Player((wasSet) => this.#follow(wasSet));

  constructor() {
    const actions = {
      pointed: ({ offsetX: x, target }) => this.player.playFrom(this.#start + (x / target.clientWidth) * this.#length),
      part: (spans, direction) => this.player.playPart(spans, direction),
      rename: (label, name) => this.#rename(label, name),
    };
    this.speakers = new Lanes($("speakers"), actions, true);
    this.reference = new Lanes($("reference"), actions);
    this.errors = new Lanes($("errors"), actions);
    this.words = new Words(this.player);
    $("waveform").onclick = actions.pointed;
    $("waveform").onkeydown = (event) => this.#key(event);
    $("result").addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    $("play").onclick = () => this.player.toggle();
    $("zoom-in").onclick = () => this.#zoom(0.5);
    $("zoom-out").onclick = () => this.#zoom(2);
    $("pan").oninput = () => this.#scroll($("pan").valueAsNumber);
    addEventListener("resize", () => this.#redraw());
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.#redraw();
  }

  show(recording, score) {
    const isNew = recording !== this.#recording;
    if (isNew) {
      [this.#start, this.#zoomed, this.#follows] = [0, null, true];
      this.speakers.show(null, []);
    }
    if (score !== this.#score) this.reference.show(null, []);
    [this.#recording, this.#score] = [recording, score];
    this.player.load(recording?.sound ?? null);
    this.#follow(false);
    if (isNew || recording?.complete) this.#draw(); // at once, so that all works by the time that "Done" is announced
  }

  get #total() {
    const { duration, complete } = this.#recording;
    const reference = this.#score?.reference ?? [];
    return reference.reduce((last, { end }) => Math.max(last, end), Math.max(duration, complete ? 0.1 : LIVE_SECONDS));
  }

  get #length() {
    return Math.min(this.#zoomed ?? Infinity, this.#total);
  }

  get #position() {
    const { peaks, peakSeconds, complete } = this.#recording;
    return complete ? this.player.position : peaks.length * peakSeconds;
  }

  get #isInView() {
    return this.#start <= this.#position && this.#position <= this.#start + this.#length;
  }

  #move(start) {
    this.#start = Math.max(0, Math.min(start, this.#total - this.#length));
    this.#redraw();
  }

  #scroll(start) {
    this.#move(start);
    this.#follows = this.#isInView;
  }

  // Turns the page when the position leaves the view.
  #follow(wasSet) {
    if (!this.#recording) return;
    this.#follows ||= wasSet || this.#isInView;
    this.#move(this.#follows && !this.#isInView ? this.#position - this.#length / 10 : this.#start);
  }

  // What lies at `share` of the view stays there: by default the position if it can be seen, or else the middle.
  #zoom(factor, share = this.#isInView ? (this.#position - this.#start) / this.#length : 0.5) {
    const [anchor, length] = [this.#start + share * this.#length, Math.max(this.#length * factor, CLOSEST_SECONDS)];
    this.#zoomed = length < this.#total ? length : null;
    this.#scroll(anchor - share * this.#length);
  }

  #wheel(event) {
    const { target, ctrlKey, shiftKey, deltaX, deltaY, offsetX } = event;
    const sideways = Math.abs(deltaX) > Math.abs(deltaY) ? deltaX : deltaY * shiftKey;
    if (!(target instanceof HTMLCanvasElement && (ctrlKey || sideways))) return;
    if (ctrlKey) this.#zoom(2 ** (deltaY / 200), offsetX / target.clientWidth);
    else this.#scroll(this.#start + (sideways / target.clientWidth) * this.#length);
    event.preventDefault();
  }

  #key(event) {
    const { key } = event;
    const seek = (time) => this.player.seek(Math.min(time, this.#recording.duration));
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key in STEPS) seek(this.#position + STEPS[key]);
    else if (key === "Home" || key === "End") seek(key === "Home" ? 0 : Infinity);
    else if (key === "Enter") this.player.toggle();
    else if (["+", "=", "-"].includes(key)) this.#zoom(key === "-" ? 2 : 0.5);
    else return;
    event.preventDefault();
  }

  #rename(label, name) {
    try {
      this.#recording.rename(label, name);
      showError(null);
    } catch (error) {
      showError(error);
    }
    this.#redraw();
    return this.#recording.names.get(label);
  }

  // At most twenty times a second: a browser on the server's own machine should leave it the CPU.
  #redraw() {
    if (this.#due) return;
    this.#due = true;
    setTimeout(() => requestAnimationFrame(() => this.#draw()), 50);
  }

  #draw() {
    this.#due = false;
    const [recording, score, { isReady: playable, isPlaying }] = [this.#recording, this.#score, this.player];
    if (!recording) return;
    const nameable = recording.complete || recording.isTalk; // a file's first labels are not its last
    const view = { start: this.#start, length: this.#length, position: this.#position, playable, nameable };
    const speakers = speakerRows(recording);
    $("clock").textContent = `${clock(view.position, 1)} / ${clock(recording.duration, 1)}`;
    $("play").textContent = isPlaying ? "Pause" : "Play";
    $("play").disabled = !playable;
    $("nobody").hidden = !recording.complete || speakers.length > 0;
    $("comparison").hidden = !score;
    $("panning").hidden = this.#zoomed === null;
    Object.assign($("pan"), { max: this.#total - view.length, value: view.start });
    Object.assign($("waveform"), {
      ariaValueMax: recording.duration,
      ariaValueNow: view.position.toFixed(1),
      ariaValueText: clock(view.position),
    });
    drawWaveform($("waveform"), view, recording);
    this.speakers.show(view, speakers);
    this.words.show(recording, view.position, new Map(speakers.map(({ key, colour }) => [key, colour])));
    if (score) {
      const outside = score.outside ? ` Outside the region, not counted: ${score.outside.toFixed(1)} s.` : "";
      $("conventions").textContent = `Scoring: ${score.conventions.slice(0, 3).join("; ")}.${outside}`;
      this.reference.show(view, referenceRows(score, speakers));
      this.errors.show(view, errorRows(score));
    }
    if (isPlaying) this.#redraw();
  }
}
