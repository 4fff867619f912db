// The frame of a chart over time: axes, gaps, a cursor with its tooltip, and zooming.

import { h, redraw } from '../dom.js';
import { go } from '../place.js';
import { moment, rate, round, shownPer, span } from '../units.js';
import { runs, timeTicks, valueTicks } from './geometry.js';

const MARGIN = { top: 10, right: 6, bottom: 24, left: 68 };
const FEWEST_STEPS = 4;

/** Times, not indices, so that they stay on their data as the chart moves on. */
let cursor = null;
let dragged = null;

/**
 * `history` is the API's answer, and `peak` the highest rate to show. `shapes(scale)` draws the data, and
 * `readings(index)` gives the tooltip's rows, each a swatch, a name and a value.
 */
export function plot(history, { label, peak, shapes, readings }) {
  const { times, step, unit } = history;
  // The style sheet decides the width, which is known once the chart is there.
  const measured = document.querySelector('.plot')?.clientWidth;
  if (measured == null) redraw();
  const width = Math.max(240, measured ?? document.getElementById('view').clientWidth);
  const height = width < 600 ? 170 : 250;
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const ticks = valueTicks(peak * shownPer(unit)).map((tick) => tick / shownPer(unit));
  const x = (place) => left + (place / times.length) * (right - left);
  const y = (value) => bottom - (value / ticks.at(-1)) * (bottom - top);
  const placeOf = (time) => (time - times[0]) / step;
  const band = (name, from, to) => h(name, { x: x(from), width: x(to) - x(from), y: top, height: bottom - top });
  const stretches = (holds) => runs(times.length, holds).map(([first, last]) => [first, last + 1]);

  const valueAxis = ticks.map((tick) => [
    h('line.grid', { x1: left, x2: right, y1: y(tick), y2: y(tick) }),
    h('text.value', { x: left - 8, y: y(tick) + 4 }, tick ? round(rate(tick, unit)) : '0'),
  ]);
  const timeAxis = timeTicks(times[0], times.at(-1) + step, (right - left) / 80)
    .filter(([time]) => x(placeOf(time)) < width - 24)
    .map(([time, text]) => h('text.time', { x: x(placeOf(time)), y: height - 6 }, text));
  const gaps = stretches((index) => history.total[index] == null).map(([from, to]) => [
    band('rect.gap', from, to),
    x(to) - x(from) > 70 && h('text.time', { x: x((from + to) / 2), y: (top + bottom) / 2 - 6 }, 'no data'),
  ]);
  const partial = stretches((index) => history.complete[index] === false)
    .map(([from, to]) => h('line.partial', { x1: x(from), x2: x(to), y1: bottom + 3, y2: bottom + 3 }));

  const index = cursor == null ? -1 : Math.floor(placeOf(cursor));
  const pointed = index >= 0 && index < times.length;
  const [from, to] = [dragged, cursor].map(placeOf).sort((a, b) => a - b);
  const timeAt = (event) => {
    const box = event.currentTarget.getBoundingClientRect();
    const share = (((event.clientX - box.left) / box.width) * width - left) / (right - left);
    return times[Math.max(0, Math.min(times.length - 1, Math.floor(share * times.length)))];
  };
  const description = `${label}. The arrow keys read its values, and Enter zooms in.`;
  return h('div.plot', { tabindex: 0, role: 'application', 'aria-label': description, ...handlers(history, timeAt) },
    h('svg', { viewBox: `0 0 ${width} ${height}`, 'aria-hidden': 'true' },
      h('g.axes', valueAxis, timeAxis, gaps, partial),
      h('g.data', shapes({ x, y })),
      pointed && dragged != null && band('rect.zoom', from, to + 1),
      pointed && h('line.cursor', { x1: x(index + 0.5), x2: x(index + 0.5), y1: top, y2: bottom })),
    h('div.reading', { 'aria-live': 'polite' }, pointed && tooltip(history, index, x(index + 0.5) / width, readings)));
}

function tooltip(history, index, share, readings) {
  const row = ([swatch, name, value]) => h('li', swatch, h('span.name', name), h('b', value));
  return h('div.tooltip', { class: share > 0.5 && 'before', vars: { at: `${share * 100}%` } },
    h('p', h('b', moment(history.times[index])), h('span.soft', ` mean over ${span(history.step)}`)),
    history.total[index] == null ? h('p.soft', 'No data was recorded.') : h('ul', readings(index).map(row)),
    history.complete[index] === false && h('p.warn', 'Incomplete: a switch’s data was missing.'));
}

function handlers({ times, step }, timeAt) {
  const point = (time, start = dragged) => {
    [cursor, dragged] = [time, start];
    redraw();
  };
  const zoom = (from, to) => {
    if (to - from >= FEWEST_STEPS * step) go({ from: Math.floor(from), to: Math.ceil(to), range: null });
  };
  return {
    onpointermove: (event) => point(timeAt(event)),
    onpointerdown(event) {
      event.currentTarget.setPointerCapture(event.pointerId);
      // A finger that slides is reading values.
      point(timeAt(event), event.pointerType === 'touch' || event.button ? null : timeAt(event));
    },
    onpointerup() {
      if (dragged != null) zoom(Math.min(dragged, cursor), Math.max(dragged, cursor) + step);
      point(cursor, null);
    },
    onpointerleave: (event) => event.pointerType !== 'touch' && point(null, null),
    onblur: () => point(null, null),
    onkeydown(event) {
      if (event.altKey || event.ctrlKey || event.metaKey) return;
      const [first, last, stride] = [times[0], times.at(-1), event.shiftKey ? 10 * step : step];
      const now = cursor ?? last + step;
      const target = { ArrowLeft: now - stride, ArrowRight: now + stride, Home: first, End: last }[event.key];
      const reach = Math.max(FEWEST_STEPS * step, (last - first) / 8);
      if (target != null) point(Math.max(first, Math.min(last, target)));
      else if (event.key === 'Enter') zoom(Math.max(first, now - reach), Math.min(last + step, now + reach));
      else if (event.key === 'Escape' && cursor != null) point(null, null);
      else return;
      event.preventDefault();
    },
  };
}
