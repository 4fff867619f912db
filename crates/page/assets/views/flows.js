// A monitor's large flows: now, and over time.

import { monitorPath, url } from '../api.js';
import { bar, spotlight, stackedChart, swatch } from '../chart/charts.js';
import { COLOURS } from '../chart/colours.js';
import { h } from '../dom.js';
import { feed } from '../feeds.js';
import { flowLink, keyId } from '../keys.js';
import { badge, card, download, empty, figures, notice, pending, table } from '../parts.js';
import { FILTERS, href, pick, tabHref } from '../place.js';
import { between, count, margin, moment, percent, rate, round, some, span, volume } from '../units.js';
import { flowFilters, isFiltered } from './filters.js';
import { historyCard } from './history.js';

const TOP = 20;
const MOST_ROWS = 500;
const COLUMNS = {
  Flow: 'main', Rate: 'number lead', Share: 'number share', Bounds: 'number wide', Margin: 'number',
  Measured: 'state', 'Enters at': 'names wide',
};

/** The order of the rows as last drawn. */
let order = [];

export const chosenMonitor = (place, monitors) => {
  return place.monitor ?? (monitors.find(({ name }) => name === 'elephants') ?? monitors[0])?.name ?? 'elephants';
};

export function flowsView(place, { monitors, tree, alerts, status }) {
  const monitor = chosenMonitor(place, monitors);
  const [filters, top] = [pick(place, FILTERS), Math.min(Number(place.top) || TOP, MOST_ROWS)];
  const target = (more) => url(`${monitorPath(monitor)}/flows`, { top, ...filters, ...more });
  const live = feed(target(), 1);
  const controls = flowFilters(place, monitor, monitors.map(({ name }) => [name]));
  const rest = isFiltered(place) ? null : place.rest === 'hidden' ? 'hidden' : 'shown';
  const chart = (history) => stackedChart(history, rest);
  // Only the root keeps a history.
  const [, history] = status.parent ? [] : historyCard(place, monitor, 'Over time', { top: COLOURS, ...filters }, chart);
  const view = live.body;
  if (!view) return [controls, pending(live)];

  const alerting = new Set(alerts.filter((alert) => alert.monitor === monitor).map(({ flow }) => keyId(flow.key)));
  const more = view.flows.length >= top && top < MOST_ROWS && href({ top: Math.min(top * 5, MOST_ROWS) });
  return [
    controls,
    shortcomings(view),
    summary(view, place),
    history,
    card('now', 'Now', download(target({ format: 'csv' }), 'these flows'),
      advice(view, place, tree),
      view.flows.length > 0 && table('flows', COLUMNS, rows(view, alerting)),
      view.flows.length > MOST_ROWS && h('footer', `These are the first ${MOST_ROWS}. The CSV has them all.`),
      more && h('footer', h('a', { href: more }, 'Show more flows'))),
  ];
}

/** What a view lacks. */
export function shortcomings({ complete, missing, gaps, unseen, total, unit }) {
  const whose = missing ? `Data from ${some(missing)} is missing` : 'A switch’s data is missing';
  return h('div.notices', { role: 'status' },
    !complete && notice('warn', 'This view is incomplete.', `${whose}, so flows may be larger than shown. `,
      h('a', { href: tabHref('switches') }, 'See the switches')),
    gaps && notice('info', `Some earlier data from ${some(gaps)} never came.`, 'The bounds allow for it.'),
    unseen / total >= 0.001 && notice('info', `${volume(unseen, unit)} (${percent(unseen / total)}) is in no flow.`,
      'Its samples were lost, or the sampler cannot see it.'));
}

function summary({ start, end, total, threshold, unit, flows }, place) {
  const large = flows.filter((flow) => flow.large);
  const share = large.reduce((sum, flow) => sum + flow.estimate, 0) / total;
  return figures(
    ['All traffic', rate(total / (end - start), unit), `${volume(total, unit)} in the window`],
    [isFiltered(place) ? 'Large flows that match' : 'Large flows', count(large.length), `${percent(share || 0)} of all traffic`],
    ['Threshold', round(rate(threshold / (end - start), unit)), `${round(volume(threshold, unit))} in the window`],
    ['Window', span(end - start), `up to ${moment(end)}`],
  );
}

function advice(view, place, tree) {
  const link = (tab, text) => h('a', { href: tabHref(tab) }, text);
  if (view.flows.some((flow) => flow.large)) return null;
  if (view.total === 0 && tree && !tree.switches.some(({ state }) => state === 'up')) {
    return empty('No switch is reporting', [link('switches', 'Switches'), ' says why, and how to connect one.']);
  }
  if (view.total === 0) {
    return empty('No traffic in this window', [
      'Send IP traffic through an edge port: what arrives on a port in --trunks is not counted. If there is some, see ',
      'whether ', link('monitors', 'the monitor'), ' filters it out.',
    ]);
  }
  if (isFiltered(place) && !view.flows.length) {
    return empty('No flow matches', 'Widen or clear the filters. A flow has only the fields of its monitor’s key.');
  }
  return h('p.aside', h('strong', 'Nothing is large. '), 'No flow reaches the threshold. To catch smaller ones, add ',
    link('monitors', 'a monitor'), ' with a lower threshold or a wider key.');
}

export function measured({ counted }) {
  return counted
    ? badge('good', 'counted', 'A rule on the switches counts every packet')
    : badge('plain', 'sampled', 'Estimated from samples');
}

function rows({ monitor, flows, start, end, total, unit }, alerting) {
  const speed = (amount) => rate(amount / (end - start), unit);
  return steady(flows.slice(0, MOST_ROWS)).map((flow) => ({
    key: keyId(flow.key),
    class: `linked ${flow.large ? 'large' : 'small'}`,
    ...spotlight(flow.key),
    cells: [
      h('div.titled', swatch(flow.key), flowLink(monitor, flow.key), alerting.has(keyId(flow.key)) && badge('bad', 'alert'),
        !flow.large && h('span.unseen', 'below the threshold')),
      speed(flow.estimate),
      [bar(flow.key, flow.estimate / flows[0].estimate), h('span', percent(flow.estimate / total))],
      between(speed(flow.low), speed(flow.high)),
      margin(flow),
      measured(flow),
      some(flow.enters ?? [], 3),
    ],
  }));
}

/** Rows keep their places while the mouse is over them, so that a click lands on the flow it was aimed at. */
function steady(flows) {
  const isAimedAt = matchMedia('(hover: hover)').matches && document.querySelector('table.flows tbody:hover');
  const place = (flow) => (order.includes(keyId(flow.key)) ? order.indexOf(keyId(flow.key)) : order.length);
  const arranged = isAimedAt ? flows.toSorted((a, b) => place(a) - place(b)) : flows;
  order = arranged.map((flow) => keyId(flow.key));
  return arranged;
}
