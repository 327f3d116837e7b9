// Talking to the server. Every failure becomes an Error whose message can be shown as it is.

const UNREACHABLE = "The server cannot be reached. Check that eend-flex serve is running, then try again.";
let token = "";

export class NeedsToken extends Error {}

export function useToken(value) {
  token = value;
}

export function sentence(text) {
  return `${text.replace(/^(the|this|no|more) /, (word) => word[0].toUpperCase() + word.slice(1))}.`;
}

function failure(status, body) {
  if (status === 401) {
    const fault = token ? "That token is wrong." : "This server needs a token.";
    return new NeedsToken(`${fault} Enter the one that the server was started with.`);
  }
  try {
    return new Error(sentence(JSON.parse(body).error));
  } catch {
    return new Error(`The server or its proxy answered with status ${status}. Check its log, then try again.`);
  }
}

// XMLHttpRequest, because fetch does not tell how much of an upload has gone.
function request(path, { body, signal, onSent, onLine } = {}) {
  return new Promise((resolve, reject) => {
    const call = new XMLHttpRequest();
    let read = 0;
    const readLines = () => {
      const text = call.status === 200 && onLine ? call.responseText : "";
      for (let end; (end = text.indexOf("\n", read)) >= 0; read = end + 1) onLine(JSON.parse(text.slice(read, end)));
    };
    call.open(body ? "POST" : "GET", path);
    if (token) call.setRequestHeader("Authorization", `Bearer ${token}`);
    if (onSent) call.upload.onprogress = (event) => onSent(event.loaded / event.total);
    call.onprogress = readLines;
    call.onload = () => {
      readLines();
      if (call.status === 200) resolve(call.responseText);
      else reject(failure(call.status, call.responseText));
    };
    call.onerror = () => reject(new Error(UNREACHABLE));
    call.onabort = () => reject(signal.reason);
    signal?.throwIfAborted();
    signal?.addEventListener("abort", () => call.abort());
    call.send(body);
  });
}

export async function health() {
  return JSON.parse(await request("health"));
}

export async function diarize(file, { signal, onSent, onProgress }) {
  let last = {};
  const onLine = (line) => ("peaks" in line ? onProgress(line) : (last = line));
  const query = new URLSearchParams({ format: "progress", name: file.name });
  await request(`diarize?${query}`, { body: new Blob([file]), signal, onSent, onLine });
  if (!last.turns) throw new Error(last.error ? sentence(last.error) : UNREACHABLE);
  return last;
}

export async function score(reference, rttm, recording, collar) {
  const body = new FormData();
  body.append("ref", reference);
  body.append("hyp", new Blob([rttm]), "result.rttm");
  return JSON.parse(await request(`score?${new URLSearchParams({ recording, collar })}`, { body }));
}

// Resolves once the stream is open. `ended` then gives null after a normal finish, or else an Error.
export function openStream(rate, onChunk) {
  const url = new URL(`stream?rate=${rate}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const hex = [...token].map((letter) => letter.charCodeAt(0).toString(16)).join("");
  const socket = new WebSocket(url, token ? ["eend-flex", `token.${hex}`] : []);
  const send = (data) => socket.readyState === WebSocket.OPEN && socket.send(data);
  socket.onmessage = (event) => onChunk(JSON.parse(event.data));
  const ended = new Promise((resolve) => {
    socket.onclose = ({ code, reason }) =>
      resolve(code === 1000 ? null : new Error(reason ? sentence(reason) : UNREACHABLE));
  });
  return new Promise((resolve, reject) => {
    socket.onopen = () => resolve({ send, finish: () => send('{"type": "finish"}'), ended });
    ended.then(reject);
  });
}
