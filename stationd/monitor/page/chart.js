// What the plots share: a sharp canvas, and axes.

import { fixed } from "./words.js";

const theme = getComputedStyle(document.documentElement);
export const colour = (name) => theme.getPropertyValue(`--${name}`);

export function surface(id) {
  const canvas = document.getElementById(id);
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  [canvas.width, canvas.height] = [Math.round(width * ratio), Math.round(height * ratio)];
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.font = `11px ${getComputedStyle(document.body).fontFamily}`;
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return { canvas, pen, width, height };
}

export function write(pen, text, x, y, align = "left", ink = "dim") {
  pen.textAlign = align;
  pen.fillStyle = colour(ink);
  pen.fillText(text, x, y);
}

export function trace(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

export function stroke(pen, ink, width = 1, dashes = []) {
  [pen.strokeStyle, pen.lineWidth] = [colour(ink), width];
  pen.setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

export function wash(pen, ink, opacity = 1, rule = "nonzero") {
  [pen.fillStyle, pen.globalAlpha] = [colour(ink), opacity];
  pen.fill(rule);
  pen.globalAlpha = 1;
}

export function blank(id, words) {
  const { canvas, pen, width, height } = surface(id);
  pen.font = pen.font.replace("11px", "13px");
  write(pen, words, width / 2, height / 2, "center");
  canvas.dataset.drawn = 0;
}

// The least of 1, 2, 5, 10… times a power of ten that is no smaller.
export function round(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((each) => each * power >= least * 0.999);
}

export function extent(values, least) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
  const half = Math.max((high - low) * 0.56, least / 2);
  return low > high ? [-least, least] : [(low + high) / 2 - half, (low + high) / 2 + half];
}

function multiples([low, high], step) {
  const first = Math.ceil(low / step);
  const count = Math.min(Math.floor(high / step) - first + 1, 40) || 0;
  return Array.from({ length: Math.max(count, 0) }, (_, index) => (first + index) * step);
}

const CLOCK_STEPS_S = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600];

// Time runs across, in seconds after `base_s`. `aside` leaves room at the right.
export function axes(id, { base_s, times, values, title, aside = 0, dated = true }) {
  const { canvas, pen, width, height } = surface(id);
  const [left, right, top, bottom] = [44, width - aside - 6, 20, height - (dated ? 20 : 6)];
  const x = (time) => left + ((time - times[0]) / (times[1] - times[0])) * (right - left);
  const y = (value) => bottom - ((value - values[0]) / (values[1] - values[0])) * (bottom - top);
  const step = round((values[1] - values[0]) * Math.min(22 / (bottom - top), 0.2));
  for (const value of multiples(values, step)) {
    trace(pen, [[left, Math.round(y(value)) + 0.5], [right, Math.round(y(value)) + 0.5]]);
    stroke(pen, "grid");
    const digits = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 6);
    write(pen, fixed(value, digits), left - 6, y(value), "right");
  }
  const least_s = ((times[1] - times[0]) * 70) / (right - left);
  const step_s = CLOCK_STEPS_S.find((each) => each >= least_s) ?? 86400;
  for (const at_s of multiples(times.map((time) => time + base_s), step_s)) {
    const across = Math.round(x(at_s - base_s)) + 0.5;
    trace(pen, [[across, top], [across, bottom]]);
    stroke(pen, "grid");
    const label = new Date(at_s * 1000).toJSON()?.slice(11, step_s < 60 ? 19 : 16) ?? "";
    if (dated && across < width - 28) write(pen, label, across, bottom + 12, "center");
  }
  pen.beginPath();
  pen.rect(left + 0.5, top + 0.5, right - left, bottom - top);
  stroke(pen, "line");
  write(pen, title, left, 9);

  function within(draw) {
    pen.save();
    pen.beginPath();
    pen.rect(left + 1, top + 1, right - left - 1, bottom - top - 1);
    pen.clip();
    draw();
    pen.restore();
  }
  return { canvas, pen, x, y, left, right, top, bottom, width, values, within };
}
