// The camera page: sends a film or a file to the daemon, or the camera's film piece after piece.

import { bench } from "./bench.js";
import { NO_ANSWER, root } from "./page.js";

const POLL_MS = 400;
// A piece must hold some periods, and be short enough for g to come while the bob swings.
const MIN_PIECE_SECONDS = 10;
const PERIODS_PER_PIECE = 7;
const USUAL_G = 9.8;
const element = (name) => document.getElementById(`camera-${name}`);
const progress = document.querySelector("#camera progress");
const video = document.querySelector("#camera video");
const path = `${bench.path}/recordings`;
let stream = null;
let endPiece = () => {};

function say(text, tone = "") {
  element("verdict").textContent = text;
  element("verdict").dataset.tone = tone;
}

/** The daemon's words name flags of the command line, where this page has fields. */
function withoutFlags(text) {
  return text
    .replace(/give --angle/g, "type in the angle")
    .replace(/--frame-rate (\d+)/g, "$1 under “Slow motion”")
    .replace(/(that as )?--frame-rate/g, "the frames a second under “Slow motion”");
}

/** Resolves to the daemon's answer. Unlike fetch, this tells how much has been sent. */
function post(body, query, onSent) {
  return new Promise((resolve) => {
    const request = new XMLHttpRequest();
    request.open("POST", new URL(`${path}${query}`, root));
    request.setRequestHeader("Authorization", `Bearer ${bench.api.token ?? ""}`);
    request.responseType = "json";
    request.upload.onprogress = (event) => onSent(event.loaded / event.total);
    request.onloadend = () => resolve(request.response ?? { error: NO_ANSWER });
    request.send(body);
  });
}

/** Sends a recording, and shows what became of it. The bar's first half is the sending. */
async function upload(body, query = "") {
  progress.hidden = false;
  progress.value = 0;
  const polling = setInterval(async () => {
    const answer = await bench.api.request("GET", path);
    if (answer.progress) progress.value = (1 + answer.progress) / 2;
  }, POLL_MS);
  const answer = await post(body, query, (share) => (progress.value = share / 2));
  clearInterval(polling);
  progress.hidden = true;
  element("picture").hidden = !answer.picture;
  if (answer.picture) element("picture").src = `data:image/jpeg;base64,${answer.picture}`;
  if (answer.error) say(withoutFlags(answer.error), "alert");
  else if (answer.outcome === "duplicate") say("This bench had that recording already.", "good");
  else say(withoutFlags(answer.description), "good");
}

/** Resolves to one piece of the camera's film, as a file of its own. */
function recordPiece() {
  const period = 2 * Math.PI * Math.sqrt(bench.length / USUAL_G);
  const seconds = Math.max(MIN_PIECE_SECONDS, PERIODS_PER_PIECE * period);
  return new Promise((resolve) => {
    const recorder = new MediaRecorder(stream);
    const parts = [];
    recorder.ondataavailable = (event) => parts.push(event.data);
    recorder.onstop = () => resolve(new Blob(parts));
    endPiece = () => recorder.state === "inactive" || recorder.stop();
    setTimeout(endPiece, 1000 * seconds);
    recorder.start();
  });
}

async function film() {
  try {
    stream = await navigator.mediaDevices.getUserMedia({ video: { facingMode: "environment" } });
  } catch {
    say("The browser gave no camera. Allow it for this page, or film and choose the file.", "alert");
    return;
  }
  setFilming(true);
  video.srcObject = stream;
  video.play().catch(() => {});
  say("Filming. Let the bob swing; the first result takes a quarter of a minute.");
  let isSending = false;
  while (stream?.active) {
    const piece = await recordPiece();
    // A piece that Stop has cut short, or that would only queue behind the last, is left out.
    if (!stream || isSending) continue;
    isSending = true;
    upload(piece).then(() => (isSending = false));
  }
  setFilming(false);
}

function setFilming(isFilming) {
  video.hidden = element("stop").hidden = !isFilming;
  element("start").hidden = element("choose").hidden = isFilming;
}

element("stop").addEventListener("click", () => {
  const tracks = stream.getTracks();
  stream = null;
  endPiece();
  tracks.forEach((track) => track.stop());
});
element("start").addEventListener("click", film);
element("choose").addEventListener("click", () => element("file").click());
element("file").addEventListener("change", async ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  await bench.settled();
  const rate = document.getElementById("frame-rate").value.trim().replace(",", ".");
  say(`Reading ${file.name}…`);
  element("choose").disabled = true;
  await upload(file, rate && `?frame_rate=${encodeURIComponent(rate)}`);
  element("choose").disabled = false;
  target.value = "";
});
// Browsers give a camera only on localhost or over HTTPS.
element("start").hidden = !navigator.mediaDevices || !window.MediaRecorder;
