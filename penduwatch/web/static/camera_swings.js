// Turns the bob's track into crossings, and holds them back unless they are a pendulum's.

import { fitPass, leastSquares, quantile } from "./camera_fit.js";

// Holds one period of a pendulum of up to 12 m.
export const TRACK_SECONDS = 8;
// A narrower swing is lost in the pixels.
const MIN_AMPLITUDE_PIXELS = 5;
// A hand can keep time for a few swings, but not for ten periods.
export const PASSES_TO_TRUST = 20;
// Shares of the amplitude or the period. A rendered pendulum passes, and a steady hand fails.
const MAX_MISFIT = 0.08;
const MAX_TIME_SCATTER = 0.004;
const MAX_AMPLITUDE_SCATTER = 0.04;
// A free swing never widens, so more than this is a push or a new release.
const MAX_GROWTH = 0.04;
// Wide enough for a roughly measured length, and far too narrow for slow motion.
const MAX_PERIOD_MISMATCH = 0.2;
const USUAL_G = 9.81;
// How much a swing of 60° lengthens the period.
const MAX_LENGTHENING = 0.07;

const worst = (residuals) => Math.max(...residuals.map(Math.abs));

/** How a series of passes departs from a steady swing, as shares of its period and amplitude. */
export function steadiness(passes) {
  // The columns allow for a trend, and for a difference between the two directions.
  const rows = passes.map((_, n) => [1, n, n % 2]);
  const widths = leastSquares(rows, passes.map((pass) => Math.log(pass.amplitude)));
  const trend = widths.coefficients[1];
  const elapsed = passes.map((pass) => pass.t - passes[0].t);
  const period = 2 * leastSquares(rows, elapsed).coefficients[1];
  // A wide swing quickens as it dies. Allow only what its decay can explain, or a hand would gain.
  const bend = leastSquares(rows.map((row, n) => [...row, n * n]), elapsed).coefficients[3];
  const allowed = Math.min(0, Math.max(bend, (MAX_LENGTHENING * trend * period) / 2));
  const times = leastSquares(rows, elapsed.map((t, n) => t - allowed * n * n));
  return {
    period,
    timeScatter: worst(times.residuals) / period,
    amplitudeScatter: worst(widths.residuals),
    growth: trend * passes.length,
  };
}

function extent(track, axis) {
  const positions = track.map((sample) => sample[axis]);
  const [low, high] = [quantile(positions, 0.05), quantile(positions, 0.95)];
  return { axis, centre: (low + high) / 2, reach: (high - low) / 2 };
}

/** Follows the bob from frame to frame, times its passes, and judges whether they are steady. */
export class SwingTracker {
  /** One of still, watching, rough, unsteady, mismatch and steady. */
  verdict = "still";
  track = [];
  /** The latest unbroken series of smooth passes. */
  passes = [];
  /** The swing's `axis` in the picture, with its `centre` and `reach` in pixels. */
  span;
  period;
  #across;
  #side = 0;
  #lastOnSide;
  #roughTimes = [];
  #lastTrusted;

  /** `pendulum.length` is read at each judgement, since it may be corrected meanwhile. */
  constructor(pendulum) {
    this.pendulum = pendulum;
  }

  /** The period in seconds that the pendulum's length should give. */
  get expectedPeriod() {
    return 2 * Math.PI * Math.sqrt(this.pendulum.length / USUAL_G);
  }

  /** Whether a patch may be the bob: once the swing is known, it must lie on its path. */
  isPlausible = (patch) =>
    this.verdict !== "steady" ||
    [this.span, this.#across].every(
      ({ axis, centre, reach }) => Math.abs(patch[axis] - centre) < reach + this.span.reach / 3,
    );

  /** Takes a frame's bob, if any. Gives the crossings now trusted, as {t, amplitude, released}. */
  add(t, bob) {
    this.track = this.track.filter((sample) => sample.t > t - TRACK_SECONDS);
    if (bob) this.track.push({ t, x: bob.x, y: bob.y });
    // A film may lie on its side.
    const extents = ["x", "y"].map((axis) => extent(this.track, axis));
    [this.span, this.#across] = extents.sort((a, b) => b.reach - a.reach);
    if (!(this.span.reach >= MIN_AMPLITUDE_PIXELS)) return this.#startOver("still");
    if (this.verdict === "still") this.verdict = "watching";
    if (this.passes.length && t - this.#roughTimes.at(-1) > 2 * this.period) {
      return this.#startOver("watching");
    }
    return bob && this.#changedSide(t, bob) ? this.#takePass() : [];
  }

  #startOver(verdict) {
    [this.verdict, this.passes] = [verdict, []];
    return [];
  }

  #changedSide(t, bob) {
    const { axis, centre, reach } = this.span;
    const offset = bob[axis] - centre;
    if (Math.abs(offset) < reach / 3) return false;
    const changed = Math.sign(offset) === -this.#side;
    if (changed) this.#roughTimes = [...this.#roughTimes.slice(-2), (this.#lastOnSide + t) / 2];
    [this.#side, this.#lastOnSide] = [Math.sign(offset), t];
    return changed && this.#roughTimes.length === 3;
  }

  #takePass() {
    const [before, t, after] = this.#roughTimes;
    const samples = this.track
      .filter((sample) => sample.t >= before)
      .map((sample) => ({ t: sample.t, position: sample[this.span.axis] }));
    this.period = after - before;
    const pass = fitPass(samples, { t, period: this.period });
    if (!(pass?.misfit < MAX_MISFIT)) return this.#startOver("rough");
    this.passes = [...this.passes, pass].slice(-PASSES_TO_TRUST);
    this.verdict = this.#judge();
    return this.verdict === "steady" ? this.#newlyTrusted() : [];
  }

  #judge() {
    if (this.passes.length < PASSES_TO_TRUST) {
      // One smooth pass in a rough motion is no reason to change what the user reads.
      return this.passes.length > 2 ? "watching" : this.verdict;
    }
    const { period, timeScatter, amplitudeScatter, growth } = steadiness(this.passes);
    this.period = period;
    const steady =
      timeScatter < MAX_TIME_SCATTER &&
      amplitudeScatter < MAX_AMPLITUDE_SCATTER &&
      growth < MAX_GROWTH;
    if (!steady) return "unsteady";
    return Math.abs(period / this.expectedPeriod - 1) < MAX_PERIOD_MISMATCH ? "steady" : "mismatch";
  }

  #newlyTrusted() {
    const last = this.#lastTrusted;
    const fresh = this.passes.filter((pass) => !last || pass.t > last.t);
    // A swing that was only hidden for a while stays one run: it no longer has the release angle.
    const released =
      Boolean(last) && fresh.length > 1 && fresh[0].amplitude > last.amplitude * (1 + MAX_GROWTH);
    this.#lastTrusted = fresh.at(-1);
    return fresh.map(({ t, amplitude }, n) => ({ t, amplitude, released: released && n === 0 }));
  }
}
