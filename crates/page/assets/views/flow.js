// One flow: how large it is now, where it enters, its history and its events.

import { monitorPath, url } from '../api.js';
import { flowChart } from '../chart/charts.js';
import { h } from '../dom.js';
import { feed } from '../feeds.js';
import { keyId, keyName, parseKey } from '../keys.js';
import { badge, empty, figures, pending } from '../parts.js';
import { href, tabHref } from '../place.js';
import { between, margin, percent, rate, span, volume } from '../units.js';
import { eventsCard } from './events.js';
import { chosenMonitor, measured, shortcomings } from './flows.js';
import { historyCard } from './history.js';

const MOST_SWITCHES = 12;

export function flowView(place, { monitors, alerts, status }) {
  const [monitor, key] = [chosenMonitor(place, monitors), parseKey(place.flow)];
  const definition = monitors.find(({ name }) => name === monitor);
  const exactly = { ...key, exact: true };
  const live = feed(url(`${monitorPath(monitor)}/flows`, { top: 1, ...exactly }), 1);
  const isThis = (flow) => keyId(flow.key) === keyId(key);
  const [history, chart] = status.parent ? [] : historyCard(place, monitor, 'Rate and bounds', exactly, (answer) => {
    if (answer.flows.some(isThis)) return flowChart(answer, answer.flows.find(isThis), limits(answer, definition));
    return empty('This flow is not recorded in this time', 'The history keeps the largest flows. Try a longer range.');
  });
  const flow = live.body?.flows.find(isThis);
  const isAlerting = alerts.some((alert) => alert.monitor === monitor && isThis(alert.flow));
  const back = h('a.back', { id: 'back', href: href({ flow: null, cursor: null }) }, `← ${monitor}`);
  if (live.problem?.status === 400) return [back, pending(live)];
  return [
    h('div.heading',
      back,
      h('div.titled', h('h2', keyName(key)), isAlerting && badge('bad', 'alert'),
        flow && [badge('plain', flow.large ? 'large' : 'below the threshold'), measured(flow)],
        neighbours(key, chosenMonitor({}, monitors)))),
    live.body ? [shortcomings(live.body), summary(live.body, flow, history?.flows.find(isThis))] : pending(live),
    chart,
    !status.parent && eventsCard(place, 'Its events', { monitor, ...exactly }, null,
      empty('No events', 'This flow has raised no alert on this monitor.')),
  ];
}

/** The rate at which a flow is large, at each step. Without a window there is no such rate. */
function limits({ total, unit }, monitor) {
  if (!monitor?.window || monitor.unit !== unit) return null;
  const { share, volume } = monitor.threshold;
  return total.map((all) => (all == null ? null : share ? share * all : volume / monitor.window));
}

/** Leads from a prefix to the flows inside it, and from a flow to the others of its ends. */
function neighbours(key, monitor) {
  const link = (address) => {
    const target = href({ flow: null, cursor: null, monitor, address, proto: null, port: null });
    return h('a.button', { href: target }, `Flows of ${address}`);
  };
  return h('div.tools', [key.src, key.dst].filter(Boolean).map(link));
}

function summary({ start, end, total, unit }, flow, recorded) {
  const speed = (amount) => rate(amount / (end - start), unit);
  const enters = flow?.enters ?? recorded?.enters ?? [];
  const link = (name, index) => [index > 0 && ', ', h('a', { href: tabHref('switches', { name }) }, name)];
  const more = enters.length > MOST_SWITCHES && ` and ${enters.length - MOST_SWITCHES} more`;
  const when = flow?.enters ? 'now' : 'in the chart’s range';
  return figures(
    flow
      ? ['Rate', speed(flow.estimate), `${between(speed(flow.low), speed(flow.high))} (${margin(flow)})`]
      : ['Rate', '–', `not seen in the last ${span(end - start)}`],
    ['Share', flow ? percent(flow.estimate / total) : '–', flow && `${volume(flow.estimate, unit)} in ${span(end - start)}`],
    ['In the chart’s range', recorded ? volume(recorded.estimate, unit) : '–',
      recorded && between(volume(recorded.low, unit), volume(recorded.high, unit))],
    enters.length
      ? ['Enters at', [enters.slice(0, MOST_SWITCHES).map(link), more], when]
      : ['Enters at', '–', 'known once it is counted, or among the largest'],
  );
}
