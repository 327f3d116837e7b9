// Talking to the server. Every failure becomes an Error whose message can be shown as it is.

import { update } from "./state.js";

const UNREACHABLE = "The server cannot be reached. Check that it is running, then try again.";
const FROZEN = "The server has stopped answering.";
const GREETING_MS = 5000;
const LAST_LINE_MS = 3000;
const SCORING_MS = 15000;
let onNeedsToken;

// Kept for this tab, so that it outlives a reload.
export const useToken = (value) => sessionStorage.setItem("token", value.trim().replace(/[^!-~]/g, "?"));
export const whenTokenIsNeeded = (listener) => (onNeedsToken = listener);
const token = () => sessionStorage.getItem("token") ?? "";

// The server's messages name its command-line options, which mean nothing here.
export function sentence(text) {
  const plain = text.replace(/ \(--[^)]*\)|; [^;]* --[a-z][^;]*/g, "");
  return `${plain.replace(/^(the|this|no|more) /, (word) => word[0].toUpperCase() + word.slice(1))}.`;
}

function failure(status, body) {
  if (status === 401) {
    onNeedsToken();
    const fault = token() ? "That token is wrong." : "This server needs a token.";
    return new Error(`${fault} Enter the one that the server was started with.`);
  }
  try {
    return Object.assign(new Error(sentence(JSON.parse(body).error)), { isBadInput: status === 400 });
  } catch {
    return new Error(`The server or its proxy answered with status ${status}. Check its log, then try again.`);
  }
}

// XMLHttpRequest, because fetch does not tell how much of an upload has gone.
function request(path, { body, signal, onSent, onLine, type = "text", timeout = 0 } = {}) {
  return new Promise((resolve, reject) => {
    const call = new XMLHttpRequest();
    let read = 0;
    const readLines = () => {
      const text = call.status === 200 && onLine ? call.responseText : "";
      for (let end; (end = text.indexOf("\n", read)) >= 0; read = end + 1) onLine(JSON.parse(text.slice(read, end)));
    };
    call.open(body ? "POST" : "GET", path);
    Object.assign(call, { responseType: type, timeout });
    if (token()) call.setRequestHeader("Authorization", `Bearer ${token()}`);
    if (onSent) call.upload.onprogress = (event) => onSent(event.loaded / event.total);
    call.onprogress = readLines;
    call.onload = async () => {
      readLines();
      if (call.status === 200) resolve(call.response);
      else reject(failure(call.status, await new Blob([call.response]).text()));
    };
    call.onerror = () => reject(new Error(UNREACHABLE));
    call.ontimeout = () => reject(new Error(`${FROZEN} Check that it is running, then try again.`));
    call.onabort = () => reject(signal.reason);
    signal?.throwIfAborted();
    signal?.addEventListener("abort", () => call.abort());
    call.send(body);
  });
}

// The answer is the last line. Those before it go to `onNews`.
async function withNews(path, options, { onNews, ...rest }) {
  let last = {};
  const onLine = (line) => ("turns" in line || "error" in line ? (last = line) : onNews(line));
  await request(`${path}?${new URLSearchParams({ format: "progress", ...options })}`, { onLine, ...rest });
  if (!last.turns) throw new Error(last.error ? sentence(last.error) : UNREACHABLE);
  return last;
}

function form(files) {
  const body = new FormData();
  for (const [field, [content, name]] of Object.entries(files)) body.append(field, new Blob([content]), name);
  return body;
}

export async function greet(signal) {
  const server = JSON.parse(await request("health", { signal, timeout: GREETING_MS }));
  update({ server });
  return server;
}

export const diarize = (file, how) => withNews("diarize", { name: file.name }, { body: new Blob([file]), ...how });

export function decode(file, how) {
  const query = new URLSearchParams({ name: file.name });
  return request(`decode?${query}`, { body: new Blob([file]), type: "blob", ...how });
}

export function transcribe(file, turns, language, how) {
  const body = form({ file: [file, file.name], turns: [turns, "turns.json"] });
  return withNews("transcribe", { language }, { body, ...how });
}

export async function score(reference, rttm, recording, collar) {
  const body = form({ ref: [reference, reference.name], hyp: [rttm, "result.rttm"] });
  const query = new URLSearchParams({ recording, collar });
  return JSON.parse(await request(`score?${query}`, { body, timeout: SCORING_MS }));
}

// Resolves once the stream is open. `ended` and `finish()` then give null after a normal end, or else an Error.
export function openStream(rate, onLine) {
  const url = new URL(`stream?rate=${rate}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const hex = [...token()].map((letter) => letter.charCodeAt(0).toString(16)).join("");
  const socket = new WebSocket(url, token() ? ["eend-flex", `token.${hex}`] : []);
  const send = (data) => socket.readyState === WebSocket.OPEN && socket.send(data);
  let [end, timer, isFinishing] = [null, null, false];
  const ended = new Promise((resolve) => (end = resolve)).finally(() => {
    clearTimeout(timer);
    socket.onmessage = null;
    socket.close();
  });
  const giveUpAfter = (milliseconds) => {
    clearTimeout(timer);
    timer = setTimeout(() => end(new Error(FROZEN)), milliseconds);
  };
  const finish = () => {
    isFinishing = true;
    send('{"type": "finish"}');
    giveUpAfter(LAST_LINE_MS);
    return ended;
  };
  socket.onmessage = (event) => {
    if (isFinishing) giveUpAfter(LAST_LINE_MS);
    onLine(JSON.parse(event.data));
  };
  socket.onclose = ({ code, reason }) => {
    const cause = code === 1008 ? reason.split(";")[0] : reason; // the advice is for programs
    end(code === 1000 ? null : new Error(cause ? sentence(cause) : UNREACHABLE));
  };
  giveUpAfter(GREETING_MS);
  return new Promise((resolve, reject) => {
    socket.onopen = () => {
      clearTimeout(timer);
      resolve({ send, finish, ended });
    };
    ended.then(reject);
  });
}
