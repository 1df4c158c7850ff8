// The camera page: joins a source of frames to the tracker, and the tracker to the bench.

import { bench } from "./bench.js";
import { drawMarks, drawTrace } from "./camera_drawing.js";
import { BobFinder } from "./camera_motion.js";
import { fingerprint, readFilm, watchCamera } from "./camera_sources.js";
import { PASSES_TO_TRUST, SwingTracker } from "./camera_swings.js";

// The longer side of the picture that is searched. More costs time and hardly moves g.
const SEARCH_PIXELS = 320;
const CAMERA_FAULTS = {
  NotAllowedError: "The camera was refused. Allow it in the browser's settings for this site.",
  NotFoundError: "This device has no camera. A video file still works.",
  NotReadableError: "The camera cannot be opened. Another program may be using it.",
};
const UNREADABLE =
  "This browser cannot decode that file. Use an H.264 MP4 (on an iPhone, the camera format " +
  "“Most Compatible”), or another browser.";

const part = (name) => document.getElementById(`camera-${name}`);
const video = document.querySelector("#camera video");
const progress = document.querySelector("#camera progress");
let source = new AbortController();
let onNewRun;

function write(name, text) {
  // A screen reader speaks at every change, even to the same text.
  if (part(name).textContent !== text) part(name).textContent = text;
}

function say(text, tone = "") {
  write("verdict", text);
  part("verdict").dataset.tone = tone;
}

function explain({ verdict, period, expectedPeriod }) {
  return {
    still: "No swing is in sight. The bob must stand out, and swing wider than itself.",
    watching: `A swing must stay steady for ${PASSES_TO_TRUST / 2} periods before it counts.`,
    rough: "The motion is not the smooth swing of a pendulum. Keep the camera and all else still.",
    unsteady: "The swings differ too much in time or width for a free pendulum.",
    mismatch:
      `The period is ${period?.toFixed(1)} s, but this length should give about ` +
      `${expectedPeriod.toFixed(1)} s. Check the length, and that the video is not slow motion.`,
  }[verdict];
}

/** Follows one source, and calls `onCrossing` for each crossing that it trusts. */
class Gate {
  swings = new SwingTracker(bench);
  count = 0;
  #finder;
  #context = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  #latest = -Infinity;

  constructor(onCrossing) {
    this.onCrossing = onCrossing;
  }

  onFrame = (frame) => {
    const t = frame.timestamp / 1e6;
    if (t <= this.#latest) return;
    this.#latest = t;
    const rgba = this.#shrink(frame);
    if (this.#finder.isRepeat(rgba)) return;
    const bob = this.#finder.find(rgba, t, this.swings.isPlausible);
    for (const crossing of this.swings.add(t, bob)) this.onCrossing(crossing, this.count++);
    this.#show(t, bob);
  };

  #shrink(frame) {
    const scale = SEARCH_PIXELS / Math.max(frame.displayWidth, frame.displayHeight);
    const [width, height] = [frame.displayWidth, frame.displayHeight].map((side) => Math.round(side * scale));
    if (width !== this.#finder?.width || height !== this.#finder?.height) {
      this.#finder = new BobFinder(width, height);
      Object.assign(this.#context.canvas, { width, height });
    }
    this.#context.drawImage(frame, 0, 0, width, height);
    return this.#context.getImageData(0, 0, width, height).data;
  }

  #show(t, bob) {
    const { swings } = this;
    part("view").hidden = false;
    drawMarks(part("marks"), this.#finder, bob, swings);
    drawTrace(part("trace"), t, swings);
    if (!progress.hidden) progress.value = t / video.duration || 0;
    write("count", `${this.count} crossings`);
    if (swings.verdict === "steady") say("A steady swing. Its crossings are being sent.", "good");
    else say(`Sending nothing. ${explain(swings)}`);
  }
}

/** Ends the last source, and gives the signal that will end this one. */
function begin(name, isFile) {
  source.abort();
  source = new AbortController();
  video.srcObject = null;
  video.removeAttribute("src");
  part("stop").disabled = false;
  part("view").hidden = true;
  progress.hidden = !isFile;
  write("source", name);
  say(isFile ? "Opening the file…" : "Waiting for the camera…");
  return source.signal;
}

function finish(text, tone) {
  source.abort();
  onNewRun = undefined;
  part("stop").disabled = true;
  say(text, tone);
}

async function useCamera() {
  const signal = begin("Camera", false);
  const gate = new Gate(({ t, amplitude, released }) => {
    if (released) bench.startRun();
    bench.send({ t, amplitude_rel: amplitude });
  });
  bench.startRun();
  onNewRun = () => (gate.swings = new SwingTracker(bench));
  let fault = "The camera has stopped.";
  try {
    await watchCamera(video, gate.onFrame, signal);
  } catch (error) {
    fault = CAMERA_FAULTS[error.name] ?? `The camera failed: ${error.message}`;
  }
  if (!signal.aborted) finish(fault, "alert");
}

async function useFile(file) {
  const signal = begin(file.name, true);
  onNewRun = () => finish("Stopped reading the file, since a new run began.");
  let name;
  let release = 1;
  // The same file gives the same run, seq and t, by which the server knows a repeat.
  const gate = new Gate(({ t, amplitude, released }, seq) => {
    if (released) release++;
    bench.send({ t, amplitude_rel: amplitude, run: `film-${name}-${release}`, seq, replay: true });
  });
  try {
    name = await fingerprint(file);
    if (!signal.aborted) await readFilm(video, file, gate.onFrame, signal);
  } catch {
    if (!signal.aborted) finish(UNREADABLE, "alert");
  }
  if (signal.aborted) return;
  progress.hidden = true;
  if (gate.count) finish(`Finished: ${gate.count} crossings. A file counts only once.`, "good");
  else finish(`Finished, and nothing was sent. ${explain(gate.swings)}`, "alert");
}

part("start").onclick = useCamera;
part("choose").onclick = () => part("file").click();
part("stop").onclick = () => finish("Stopped.");
part("file").onchange = ({ target }) => {
  if (target.files.length) useFile(target.files[0]);
  target.value = "";
};
bench.onNewRun(() => onNewRun?.());

part("insecure").hidden = isSecureContext;
part("start").disabled = !isSecureContext;
if (!window.VideoFrame || !video.requestVideoFrameCallback) {
  part("start").disabled = part("choose").disabled = true;
  say("This browser cannot tell the time of a frame. Use a newer one.", "alert");
}
