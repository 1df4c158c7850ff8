// Least squares, and the sinusoid through one period of the bob's track.

// Two or three samples for each of the sinusoid's four unknowns.
const MIN_SAMPLES = 10;
const FIT_ROUNDS = 6;
// A sample this many median residuals from the curve is a stale frame or some other object.
const OUTLIER_MEDIANS = 5;

/** Returns the value that has this `share` of the others below it. */
export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))];
}

const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);

/** The coefficients by which the columns of `rows` best give `values`, and what is left over. */
export function leastSquares(rows, values) {
  const columns = rows[0].map((_, k) => rows.map((row) => row[k]));
  const system = columns.map((column) => [...columns, values].map((other) => dot(column, other)));
  system.forEach((pivot, k) => {
    for (const row of system.filter((other) => other !== pivot)) {
      const factor = row[k] / pivot[k];
      pivot.forEach((value, i) => (row[i] -= factor * value));
    }
  });
  const coefficients = system.map((row, k) => row.at(-1) / row[k]);
  return { coefficients, residuals: values.map((value, i) => value - dot(rows[i], coefficients)) };
}

/**
 * Refines `guess`, {t, period}, into the pass through the middle of `samples`, each {t, position}.
 * `misfit` is a share of the amplitude. Undefined if the samples do not settle it.
 */
export function fitPass(samples, guess) {
  let { t, period } = guess;
  let [kept, centre, reach, distances] = [samples, 0, 0, []];
  const phase = (sample) => (2 * Math.PI * (sample.t - t)) / period;
  const residual = (sample) => sample.position - centre - reach * Math.sin(phase(sample));
  for (let round = 0; round < FIT_ROUNDS; round++) {
    if (kept.length < MIN_SAMPLES) return undefined;
    const rows = kept.map(phase).map((p) => [1, Math.sin(p), Math.cos(p), p * Math.cos(p)]);
    const { coefficients } = leastSquares(rows, kept.map((sample) => sample.position));
    [centre, reach] = coefficients;
    t -= (Math.atan(coefficients[2] / reach) * period) / (2 * Math.PI);
    period /= 1 + coefficients[3] / reach;
    distances = samples.map((sample) => Math.abs(residual(sample)));
    const limit = OUTLIER_MEDIANS * quantile(distances, 0.5);
    kept = samples.filter((_, i) => distances[i] <= limit);
  }
  // The time rests on this half swing alone, so that successive crossings share no noise.
  const near = kept.filter((sample) => Math.abs(phase(sample)) < Math.PI / 2);
  const speeds = near.map((sample) => (2 * Math.PI * reach * Math.cos(phase(sample))) / period);
  t -= dot(speeds, near.map(residual)) / dot(speeds, speeds);
  if (!(Math.abs(t - guess.t) < period / 4)) return undefined;
  const amplitude = Math.abs(reach);
  return { t, amplitude, misfit: quantile(distances, 0.75) / amplitude };
}
