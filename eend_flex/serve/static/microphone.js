// The microphone as blocks of 16-bit PCM, and those blocks as a WAV file to listen to afterwards.

const ADVICE = {
  NotAllowedError: "The microphone is blocked. Allow it for this page in the address bar, then try again.",
  NotFoundError: "No microphone was found. Connect one, then try again.",
  NotReadableError: "The microphone is in use. Close the program that has it, then try again.",
};

export async function openMicrophone() {
  if (!navigator.mediaDevices) {
    throw new Error("Browsers give the microphone only to https or localhost. Open the page that way, or use a file.");
  }
  const context = new AudioContext();
  await context.audioWorklet.addModule(new URL("capture.js", import.meta.url)).catch(() => {
    context.close();
    throw new Error("The server has not sent all of this page. Check that it is running, then try again.");
  });
  let media;
  const close = () => {
    media?.getTracks().forEach((track) => track.stop());
    if (context.state !== "closed") context.close();
  };
  try {
    // A browser's clean-up is made for one near voice, and would take the others for noise.
    const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
    media = await navigator.mediaDevices.getUserMedia({ audio });
  } catch (error) {
    close();
    throw new Error(ADVICE[error.name] ?? `The microphone cannot be opened (${error.message}). Try another one.`);
  }
  const start = (onBlock, onUnplugged) => {
    const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
    capture.port.onmessage = (event) => onBlock(event.data);
    context.createMediaStreamSource(media).connect(capture).connect(context.destination);
    media.getTracks()[0].onended = onUnplugged;
    context.resume();
  };
  return { rate: context.sampleRate, start, close };
}

export class Tape {
  #parts = [];
  #fresh = [];
  samples = 0;

  constructor(rate) {
    this.rate = rate;
  }

  add(block) {
    this.samples += block.length;
    // A browser can keep a Blob on disk, which it cannot do with an array.
    if (this.#fresh.push(block) === 500) this.#parts.push(new Blob(this.#fresh.splice(0)));
  }

  wav() {
    const [bytes, rate] = [2 * this.samples, this.rate];
    const words = (...values) => new Uint32Array(values);
    const format = [words(16), new Uint16Array([1, 1]), words(rate, 2 * rate), new Uint16Array([2, 16])];
    const header = ["RIFF", words(36 + bytes), "WAVEfmt ", ...format, "data", words(bytes)];
    return new Blob([...header, ...this.#parts, ...this.#fresh], { type: "audio/wav" });
  }
}
