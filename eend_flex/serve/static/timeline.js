// The result panel: what part of the recording is in view, and listening to it.

import { clock, drawWaveform } from "./drawing.js";
import { Lanes, errorRows, referenceRows, speakerRows } from "./lanes.js";

const LIVE_SECONDS = 20; // the shortest axis while a recording grows
const CLOSEST_SECONDS = 4;
const STEPS = { ArrowLeft: -2, ArrowDown: -2, ArrowRight: 2, ArrowUp: 2, PageDown: -30, PageUp: 30 };
const $ = (id) => document.getElementById(id);

export class Timeline {
  #recording = null;
  #score = null;
  #start = 0;
  #zoomed = null; // the length in view, or null for all of it
  #due = false;
  #player = $("player");

  constructor(showError) {
    this.showError = showError;
    const actions = {
      pointed: ({ offsetX, target }) => this.#listen(this.#start + (offsetX / target.clientWidth) * this.#length),
      next: (spans) => this.#listen((spans.find(([start]) => start > this.#position + 0.01) ?? spans[0])[0]),
      rename: (label, name) => this.#rename(label, name),
    };
    this.speakers = new Lanes($("speakers"), actions, true);
    this.reference = new Lanes($("reference"), actions);
    this.errors = new Lanes($("errors"), actions);
    $("waveform").onclick = actions.pointed;
    $("waveform").onkeydown = (event) => this.#key(event);
    $("play").onclick = () => this.#toggle();
    $("zoom-in").onclick = () => this.#zoom(0.5);
    $("zoom-out").onclick = () => this.#zoom(2);
    $("pan").oninput = () => this.#move($("pan").valueAsNumber);
    this.#player.onplay = this.#player.onpause = this.#player.ontimeupdate = () => this.follow();
    addEventListener("resize", () => this.redraw());
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.redraw();
  }

  show(recording) {
    [this.#recording, this.#score, this.#start, this.#zoomed] = [recording, null, 0, null];
    URL.revokeObjectURL(this.#player.src);
    this.#player.removeAttribute("src");
    this.#player.load();
    $("result").hidden = !recording;
    this.speakers.show(null, []);
    this.redraw();
  }

  setSound(blob) {
    this.#player.src = URL.createObjectURL(blob);
    this.#draw(); // at once, so that the buttons work by the time that "Done" is announced
  }

  setScore(score) {
    this.#score = score;
    this.reference.show(null, []);
    this.redraw();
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
    const { peaks, peakSeconds } = this.#recording;
    return this.#player.src ? this.#player.currentTime : peaks.length * peakSeconds;
  }

  #move(start) {
    this.#start = Math.max(0, Math.min(start, this.#total - this.#length));
    this.redraw();
  }

  // Turns the page when the position has left the view.
  follow() {
    if (!this.#recording) return;
    const inView = this.#start <= this.#position && this.#position <= this.#start + this.#length;
    this.#move(inView ? this.#start : this.#position - this.#length / 10);
  }

  #zoom(factor) {
    const length = Math.max(this.#length * factor, CLOSEST_SECONDS);
    this.#zoomed = length < this.#total ? length : null;
    this.#move(this.#position - this.#length / 2);
  }

  #seek(time) {
    if (this.#player.src) this.#player.currentTime = Math.max(0, Math.min(time, this.#recording.duration));
    this.follow();
  }

  #listen(time) {
    this.#seek(time);
    if (this.#player.paused) this.#toggle();
  }

  #toggle() {
    if (!this.#player.src) return;
    if (!this.#player.paused) return this.#player.pause();
    this.#player.play().catch((error) => {
      if (error.name === "AbortError") return;
      this.#player.pause();
      this.showError(new Error("This browser cannot play this format. Convert the file to WAV or FLAC to listen."));
    });
  }

  #key(event) {
    const { key } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key in STEPS) this.#seek(this.#position + STEPS[key]);
    else if (key === "Home" || key === "End") this.#seek(key === "Home" ? 0 : Infinity);
    else if (key === " " || key === "Enter") this.#toggle();
    else if (["+", "=", "-"].includes(key)) this.#zoom(key === "-" ? 2 : 0.5);
    else return;
    event.preventDefault();
  }

  #rename(label, name) {
    try {
      this.#recording.rename(label, name);
      this.showError(null);
    } catch (error) {
      this.showError(error);
    }
    this.redraw();
    return this.#recording.speakers.get(label).name;
  }

  // At most twenty times a second: a browser on the server's own machine should leave it the CPU.
  redraw() {
    if (this.#due) return;
    this.#due = true;
    setTimeout(() => requestAnimationFrame(() => this.#draw()), 50);
  }

  #draw() {
    this.#due = false;
    const [recording, score, playable] = [this.#recording, this.#score, Boolean(this.#player.src)];
    if (!recording) return;
    const view = { start: this.#start, length: this.#length, position: this.#position, playable };
    const speakers = speakerRows(recording);
    $("title").textContent = recording.title;
    $("clock").textContent = `${clock(view.position, 1)} / ${clock(recording.duration, 1)}`;
    $("play").textContent = this.#player.paused ? "Play" : "Pause";
    $("play").disabled = !playable;
    $("download-rttm").disabled = $("download-json").disabled = !recording.complete;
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
    if (score) {
      $("der").textContent = `DER ${score.der.toFixed(2)} %`;
      const outside = score.outside ? ` Outside the region, not counted: ${score.outside.toFixed(1)} s.` : "";
      $("conventions").textContent = `Scoring: ${score.conventions.slice(0, 3).join("; ")}.${outside}`;
      this.reference.show(view, referenceRows(score, speakers));
      this.errors.show(view, errorRows(score));
    }
    if (!this.#player.paused) this.redraw();
  }
}
