// The page's one state. A result stays until a new one has something in it, and unsaved work goes only by consent.

export const state = {
  phase: "idle", // or opening, talking, finishing, diarizing, transcribing
  kept: null, // the latest finished Recording
  incoming: null, // the one that is being made
  server: null, // its latest answer to /health
};
const listeners = [];
let running = { controller: new AbortController(), ended: Promise.resolve() };

export const onChange = (listener) => listeners.push(listener);
export const isUploading = () => ["diarizing", "transcribing"].includes(state.phase);
export const cancel = () => running.controller.abort();

export function update(changes = {}) {
  Object.assign(state, changes);
  for (const listener of listeners) listener();
}

export function shown() {
  const { kept, incoming } = state;
  return incoming && (incoming.turns.length || !kept) ? incoming : kept;
}

// One job at a time: any earlier one is cancelled. `job` gets an AbortSignal, and sets `kept` if it has a result.
export function run(phase, job) {
  cancel();
  const controller = new AbortController();
  const done = running.ended.then(async () => {
    update({ phase });
    try {
      await job(controller.signal);
    } finally {
      update({ phase: "idle", incoming: null });
    }
  });
  running = { controller, ended: done.catch(() => {}) };
  return done;
}

export function mayReplace() {
  const { kept, incoming } = state;
  const losses = [];
  if (isUploading()) losses.push(`${(incoming ?? kept)?.title ?? "A file"} is not done.`);
  if (kept?.losses.length) losses.push(`You have not downloaded the ${kept.losses.join(" or the ")} of ${kept.title}.`);
  return !losses.length || confirm(`${losses.join(" ")} Replace it?`);
}

addEventListener("beforeunload", (event) => {
  if (state.kept?.losses.length || state.phase !== "idle") event.preventDefault();
});
