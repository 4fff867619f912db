// The two charts: the largest flows stacked, and one flow within its bounds.

import { h, redraw } from '../dom.js';
import { flowLink, keyId, keyName } from '../keys.js';
import { href } from '../place.js';
import { rate } from '../units.js';
import { assignColours, colourOf } from './colours.js';
import { areaPath, linePath } from './geometry.js';
import { plot } from './plot.js';

const REST = 'All other traffic';

/** The flow that the reader points at, in the legend or in a table. */
let spotlit = null;

export function spotlight(key) {
  const set = (id) => () => {
    spotlit = id;
    redraw();
  };
  return { onpointerenter: set(keyId(key)), onpointerleave: set(null), onclick: set(null) };
}

const colourClass = (key) => (colourOf(keyId(key)) < 0 ? 'uncharted' : `c${colourOf(keyId(key))}`);
const patch = (colour) => h('span.swatch', { class: colour });
export const swatch = (key) => patch(colourClass(key));
export const bar = (key, share) => h('span.bar', { class: colourClass(key), vars: { length: `${share * 100}%` } });

/** `rest` is `shown`, `hidden`, or null where the other traffic has no place. */
export function stackedChart(history, rest) {
  const { total, unit } = history;
  assignColours(history.flows.map((flow) => keyId(flow.key)));
  // In the order of their colours, so that layers do not change places when two flows are about equal.
  const flows = history.flows.toSorted((a, b) => colourOf(keyId(a.key)) - colourOf(keyId(b.key)));
  const layers = flows.map(({ key, rates }) => ({ id: keyId(key), colour: colourClass(key), name: keyName(key), rates }));
  if (rest === 'shown') layers.push({ id: 'rest', colour: 'rest', name: REST, rates: history.other });

  const edges = [total.map((value) => (value == null ? null : 0))];
  for (const { rates } of layers) {
    edges.push(edges.at(-1).map((below, index) => (below == null ? null : below + (rates[index] ?? 0))));
  }
  const isFaded = (id) => id !== spotlit && layers.some((layer) => layer.id === spotlit);
  const shapes = (scale) => layers.map(({ id, colour }, index) => {
    const d = areaPath(edges[index], edges[index + 1], scale);
    return h('path.layer', { key: id, class: `${colour}${isFaded(id) ? ' faded' : ''}`, d });
  });
  const readings = (index) => [
    ...layers.filter(({ rates }) => rates[index]).reverse()
      .map(({ colour, name, rates }) => [patch(colour), name, rate(rates[index], unit)]),
    [patch('none'), 'All traffic', rate(total[index], unit)],
  ];
  const entry = ({ key }) => h('li', { key: keyId(key), ...spotlight(key) }, swatch(key), flowLink(history.monitor, key));
  const toggle = { href: href({ rest: rest === 'shown' ? 'hidden' : null }) };
  return h('div.chart',
    plot(history, { label: 'The largest flows over time', peak: Math.max(...edges.at(-1)), shapes, readings }),
    h('ul.legend', flows.map(entry), rest && h('li.others',
      patch(rest === 'shown' ? 'rest' : 'uncharted'), h('a', toggle, `${REST} (${rest === 'shown' ? 'hide' : 'show'})`))));
}

/** `limits` is the threshold's rate at each step, or null. One that is far above the flow would flatten it. */
export function flowChart(history, { key, rates, lows, highs }, limits) {
  const hasLimit = limits && Math.max(...limits) <= 4 * Math.max(...highs);
  const peak = Math.max(...highs, ...(hasLimit ? limits : []));
  const shown = (value) => rate(value, history.unit);
  const colour = `c${Math.max(0, colourOf(keyId(key)))}`;
  const shapes = (scale) => [
    h('path.bounds', { class: colour, d: areaPath(lows, highs, scale) }),
    h('path.estimate', { class: colour, d: linePath(rates, scale) }),
    hasLimit && h('path.limit', { d: linePath(limits, scale) }),
  ];
  const readings = (index) => (rates[index] ? [
    [patch(`${colour} pale`), 'At most', shown(highs[index])],
    [patch(colour), 'Estimate', shown(rates[index])],
    [patch(`${colour} pale`), 'At least', shown(lows[index])],
  ] : [[null, 'Not among the recorded flows', '']]);
  return [
    plot(history, { label: 'This flow over time', peak, shapes, readings }),
    h('ul.legend.short', h('li', patch(colour), 'Estimate'), h('li', patch(`${colour} pale`), 'Bounds'),
      hasLimit && h('li', patch('limit'), 'Present threshold')),
  ];
}
