// Finds the bob in a picture: the largest patch that differs from the still background.

// The background is the median of some six seconds, so a bob that never rests is not part of it.
const SNAPSHOTS = 15;
const MIN_SNAPSHOTS = 5;
const SNAPSHOT_SECONDS = 0.4;
// Snapshots are spaced unevenly, or a pendulum in step with them would seem to stand still.
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;
// Every picture is scaled to this mean level, which undoes automatic exposure and flicker.
const MEAN_LEVEL = 128;
// Contrast is summed over red, green and blue. Less than this is a shadow or compression.
const MIN_CONTRAST = 45;
// The mean contrast is mostly noise, which seldom reaches this multiple of it.
const NOISE_MARGIN = 3;

function levelled(rgba) {
  let sum = 1;
  for (let i = 0; i < rgba.length; i += 4) sum += rgba[i] + rgba[i + 1] + rgba[i + 2];
  const colours = new Int16Array((rgba.length / 4) * 3);
  const gain = (MEAN_LEVEL * colours.length) / sum;
  for (let i = 0, j = 0; i < rgba.length; i += 4, j += 3) {
    colours[j] = gain * rgba[i];
    colours[j + 1] = gain * rgba[i + 1];
    colours[j + 2] = gain * rgba[i + 2];
  }
  return colours;
}

/** Learns the background from frames of one size, and finds the bob against it. */
export class BobFinder {
  #snapshots = [];
  #snapshotsTaken = 0;
  #nextSnapshot = -Infinity;
  #background;
  #previous;

  constructor(width, height) {
    this.width = width;
    this.height = height;
  }

  /** Whether this is the last picture again, as a camera that drops a frame may give. */
  isRepeat(rgba) {
    const pixels = new Uint32Array(rgba.buffer);
    const same = this.#previous?.every((pixel, i) => pixel === pixels[i]);
    this.#previous = pixels;
    return Boolean(same);
  }

  /** The bob as {x, y, area} in pixels, or undefined. `isPlausible` rules out other patches. */
  find(rgba, t, isPlausible) {
    const colours = levelled(rgba);
    if (t >= this.#nextSnapshot) this.#learn(colours, t);
    if (this.#snapshots.length < MIN_SNAPSHOTS) return undefined;
    const patches = this.#patches(this.#foreground(colours));
    return patches.filter(isPlausible).sort((a, b) => b.area - a.area)[0];
  }

  #learn(colours, t) {
    const unevenness = (this.#snapshotsTaken++ * GOLDEN_RATIO) % 1;
    this.#nextSnapshot = t + SNAPSHOT_SECONDS * (0.5 + unevenness);
    const snapshots = (this.#snapshots = [...this.#snapshots, colours].slice(-SNAPSHOTS));
    const background = (this.#background ??= Float32Array.from(colours));
    const levels = new Int16Array(snapshots.length);
    for (let i = 0; i < colours.length; i++) {
      const change = colours[i] - background[i];
      // A median is dear, and a running mean does as well where nothing has passed.
      if (Math.abs(change) < MIN_CONTRAST / 3) background[i] += change / levels.length;
      else {
        for (let k = 0; k < levels.length; k++) levels[k] = snapshots[k][i];
        background[i] = levels.sort()[levels.length >> 1];
      }
    }
  }

  #foreground(colours) {
    const { width } = this;
    const background = this.#background;
    const contrast = new Float32Array(colours.length / 3);
    let sum = 0;
    for (let i = 0, j = 0; i < contrast.length; i++, j += 3) {
      sum += contrast[i] =
        Math.abs(colours[j] - background[j]) +
        Math.abs(colours[j + 1] - background[j + 1]) +
        Math.abs(colours[j + 2] - background[j + 2]);
    }
    const threshold = Math.max(MIN_CONTRAST, (NOISE_MARGIN * sum) / contrast.length);
    // A pixel counts only if its neighbours do, which removes the string, specks and shaky edges.
    const foreground = new Set();
    for (let i = width; i < contrast.length - width; i++) {
      if (contrast[i] < threshold || (i + 1) % width < 2) continue;
      const weakest = Math.min(contrast[i - 1], contrast[i + 1], contrast[i - width], contrast[i + width]);
      if (weakest >= threshold) foreground.add(i);
    }
    return foreground;
  }

  #patches(foreground) {
    const { width } = this;
    const patches = [];
    for (const first of foreground) {
      foreground.delete(first);
      const members = [first];
      let x = 0;
      let y = 0;
      for (const i of members) {
        x += i % width;
        y += Math.floor(i / width);
        for (const next of [i - 1, i + 1, i - width, i + width]) {
          if (foreground.delete(next)) members.push(next);
        }
      }
      const area = members.length;
      patches.push({ x: x / area + 0.5, y: y / area + 0.5, area });
    }
    return patches;
  }
}
