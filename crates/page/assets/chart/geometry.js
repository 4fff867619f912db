// Axes and outlines, as numbers and SVG paths.

import { clock, day } from '../units.js';

const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
const TIME_STEPS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((step) => [step, step * MINUTE]),
  ...[1, 2, 3, 6, 12].map((step) => step * HOUR),
  ...[1, 2, 7, 14, 30, 90].map((step) => step * DAY),
].sort((a, b) => a - b);

/** Round values from 0 to `peak` or just above it. */
export function valueTicks(peak) {
  const rough = (peak || 4) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough);
  return Array.from({ length: Math.ceil((peak || 4) / step) + 1 }, (_, index) => index * step);
}

/** At most `most` times that are round in the reader's zone, each with its label. */
export function timeTicks(from, to, most) {
  const step = TIME_STEPS.find((step) => (to - from) / step <= most) ?? (to - from) / most;
  const offset = new Date(to * 1000).getTimezoneOffset() * MINUTE;
  const ticks = [];
  for (let time = Math.ceil((from - offset) / step) * step + offset; time <= to; time += step) {
    const isDate = step >= DAY || clock(time) === '00:00:00';
    ticks.push([time, isDate ? day(time) : clock(time).slice(0, step < MINUTE ? 8 : 5)]);
  }
  return ticks;
}

/** The stretches `[first, last]` of the indices below `length` for which `holds`. */
export function runs(length, holds) {
  const found = [];
  for (let index = 0; index < length; index++) {
    if (!holds(index)) continue;
    if (found.at(-1)?.[1] === index - 1) found.at(-1)[1] = index;
    else found.push([index, index]);
  }
  return found;
}

/** A value stands in the middle of its step, and a stretch is drawn out to its edges, so that a lone value shows. */
function points([first, last], values, { x, y }) {
  const point = (place, value) => `${x(place).toFixed(1)},${y(value).toFixed(1)}`;
  const middle = values.slice(first, last + 1).map((value, index) => point(first + index + 0.5, value));
  return [point(first, values[first]), ...middle, point(last + 1, values[last])];
}

const known = (values) => runs(values.length, (index) => values[index] != null);

/** Nothing is drawn across a null. */
export function linePath(values, scale) {
  return known(values).map((run) => `M${points(run, values, scale).join(' ')}`).join('');
}

export function areaPath(lower, upper, scale) {
  const outline = (run) => [...points(run, upper, scale), ...points(run, lower, scale).reverse()];
  return known(upper).map((run) => `M${outline(run).join(' ')}Z`).join('');
}
