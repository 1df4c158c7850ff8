// Shows what the tracker sees.

import { TRACK_SECONDS } from "./camera_swings.js";

const MARK_SCALE = 3;

function strokeOnAnyPicture(context, colour) {
  for ([context.strokeStyle, context.lineWidth] of [["#000", 3], [colour, 1.5]]) context.stroke();
}

/** Draws a ring on the bob, and the line at which it is timed. */
export function drawMarks(canvas, { width, height }, bob, swings) {
  [canvas.width, canvas.height] = [width * MARK_SCALE, height * MARK_SCALE];
  const context = canvas.getContext("2d");
  context.scale(MARK_SCALE, MARK_SCALE);
  if (swings.verdict !== "still") {
    const { axis, centre } = swings.span;
    const ends = axis === "x" ? [[centre, 0], [centre, height]] : [[0, centre], [width, centre]];
    for (const end of ends) context.lineTo(...end);
    strokeOnAnyPicture(context, "#fff");
  }
  if (bob) {
    context.beginPath();
    context.arc(bob.x, bob.y, Math.sqrt(bob.area / Math.PI) + 5, 0, 2 * Math.PI);
    strokeOnAnyPicture(context, swings.verdict === "steady" ? "#52ff9a" : "#ffd23d");
  }
}

/** Plots the bob's position over the last seconds. */
export function drawTrace(canvas, now, { verdict, span, track }) {
  const { width, height } = canvas;
  const context = canvas.getContext("2d");
  context.clearRect(0, 0, width, height);
  if (verdict === "still") return;
  context.fillStyle = getComputedStyle(canvas).color;
  for (const sample of track) {
    const swing = (sample[span.axis] - span.centre) / span.reach;
    const x = width * (1 - (now - sample.t) / TRACK_SECONDS);
    context.fillRect(x - 2.5, height * (0.5 - 0.4 * swing) - 2.5, 5, 5);
  }
}
