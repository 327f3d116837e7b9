// Listening: from any time on, or to one part.

import { $, showError } from "./messages.js";

const CLOSE = 0.02; // seconds
const JUST_BEGUN = 0.5; // from here on, "previous" goes to the start of the part that is playing

export class Player {
  #audio = $("player");
  #sound = null;
  #part = null; // the span that was asked for last, until the position is set in another way
  #until = Infinity;
  #timer = null;

  // `onMove` hears whether the position was set, or only ran on.
  constructor(onMove) {
    this.onMove = onMove;
    this.#audio.onplaying = this.#audio.onpause = this.#audio.ontimeupdate = () => {
      this.#stopInTime();
      onMove(false);
    };
  }

  load(sound) {
    if (sound === this.#sound) return;
    [this.#sound, this.#part, this.#until] = [sound, null, Infinity];
    URL.revokeObjectURL(this.#audio.src);
    if (sound) this.#audio.src = URL.createObjectURL(sound);
    else this.#audio.removeAttribute("src");
    this.#audio.load();
  }

  get isReady() {
    return Boolean(this.#sound);
  }

  get isPlaying() {
    return !this.#audio.paused;
  }

  get position() {
    return this.#audio.currentTime;
  }

  seek(time) {
    [this.#part, this.#until] = [null, Infinity];
    if (this.isReady) this.#audio.currentTime = Math.max(0, time);
    this.onMove(true);
  }

  playFrom(time) {
    this.seek(time);
    if (!this.isPlaying) this.toggle();
  }

  // The next of `spans`, or with a `direction` of -1 the one before. Both wrap around.
  playPart(spans, direction) {
    const own = spans.findIndex(([start]) => start === this.#part?.[0]);
    const ahead = spans.findIndex(([start]) => start >= this.position - CLOSE);
    const behind = spans.findLastIndex(([start]) => start < this.position - JUST_BEGUN);
    const part = spans.at(own >= 0 ? (own + direction) % spans.length : direction > 0 ? Math.max(ahead, 0) : behind);
    this.playFrom(part[0]);
    [this.#part, this.#until] = [part, part[1]];
  }

  pause() {
    this.#audio.pause();
  }

  toggle() {
    if (!this.isReady || this.isPlaying) return this.pause();
    if (this.#until === Infinity) this.#part = null; // it plays on, beyond that part
    this.#audio.play().catch((error) => {
      if (error.name !== "AbortError") showError(new Error(`The sound cannot be played (${error.message}).`));
    });
  }

  // The element itself reports its time only four times a second.
  #stopInTime() {
    clearTimeout(this.#timer);
    const left = this.#until - this.position;
    if (left <= CLOSE) {
      this.#until = Infinity;
      this.pause();
    } else if (this.isPlaying && left < 1) this.#timer = setTimeout(() => this.#stopInTime(), 1000 * left);
  }
}
