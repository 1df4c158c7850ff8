// Frames from a camera or a file. `onFrame` gets a VideoFrame, which binds a picture to its time.

// Enough for a period of 0.8 s. More would only make a file slower to read.
const FILE_FRAMES_PER_SECOND = 15;
const STALE_TRIES = 50;
const STALE_PAUSE_MS = 10;
const FINGERPRINT_BYTES = 1 << 20;

function nextEvent(video, name) {
  const settled = new AbortController();
  return new Promise((resolve, reject) => {
    video.addEventListener(name, resolve, settled);
    video.addEventListener("error", () => reject(new Error(video.error.message)), settled);
  }).finally(() => settled.abort());
}

function handOver(video, onFrame) {
  const frame = new VideoFrame(video);
  try {
    return onFrame(frame);
  } finally {
    frame.close();
  }
}

/** Undefined while there is no picture. */
function timestamp(video) {
  try {
    return handOver(video, (frame) => frame.timestamp);
  } catch {
    return undefined;
  }
}

/** Passes on the camera's frames, until `signal` is aborted or the camera goes away. */
export async function watchCamera(video, onFrame, signal) {
  const wanted = { width: { ideal: 640 }, frameRate: { ideal: 30 }, facingMode: "environment" };
  const stream = await navigator.mediaDevices.getUserMedia({ video: wanted });
  const [track] = stream.getVideoTracks();
  try {
    if (signal.aborted) return;
    video.srcObject = stream;
    await new Promise((resolve, reject) => {
      signal.onabort = track.onended = resolve;
      const next = () =>
        video.requestVideoFrameCallback(() => {
          if (signal.aborted) return;
          try {
            handOver(video, onFrame);
            next();
          } catch (error) {
            reject(error);
          }
        });
      video.play().then(next, reject);
    });
  } finally {
    track.stop();
  }
}

/** Steps through the file. Playing would skip other frames each time, and so give other times. */
export async function readFilm(video, file, onFrame, signal) {
  const address = URL.createObjectURL(file);
  try {
    video.src = address;
    await nextEvent(video, "loadeddata");
    // Half a step keeps clear of the boundaries between frames.
    for (let step = 0.5; !signal.aborted; step++) {
      const t = step / FILE_FRAMES_PER_SECOND;
      if (t >= video.duration || video.ended) break;
      const before = timestamp(video);
      const isStale = () => [before, undefined].includes(timestamp(video));
      video.currentTime = t;
      await nextEvent(video, "seeked");
      // On a busy machine the picture comes after the event. Or the file has no newer one yet.
      for (let tries = 0; tries < STALE_TRIES && isStale(); tries++) {
        await new Promise((resume) => setTimeout(resume, STALE_PAUSE_MS));
      }
      if (!signal.aborted) handOver(video, onFrame);
    }
  } finally {
    URL.revokeObjectURL(address);
  }
}

/** Hashes the file's start and size, with FNV-1a, since plain HTTP has no `crypto.subtle`. */
export async function fingerprint(file) {
  const bytes = new Uint8Array(await file.slice(0, FINGERPRINT_BYTES).arrayBuffer());
  const hash = bytes.reduce((sum, byte) => Math.imul(sum ^ byte, 0x01000193), 0x811c9dc5);
  return `${(hash >>> 0).toString(36)}${file.size.toString(36)}`;
}
