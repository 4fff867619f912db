// The open alerts, and the events of the past.

import { url } from '../api.js';
import { h } from '../dom.js';
import { feed } from '../feeds.js';
import { flowLink } from '../keys.js';
import { badge, card, download, empty, field, pending, table, time } from '../parts.js';
import { FILTERS, href, pick, tabHref } from '../place.js';
import { count, margin, rate, round, some } from '../units.js';
import { choice, flowFilters, isFiltered, rangeChoice, timeParameters } from './filters.js';

const PAGE = 50;
const FEW_ALERTS = 10;
const MOST_ALERTS = 500;
/** In seconds. */
const RECENT = 240;
const FINE_STEPS_KEPT = 6 * 3600;
const RANGES = ['1h', '24h', '7d', 'all'];
/** Why an alert cleared, unless its flow subsided. */
const REASONS = {
  'monitor-deleted': 'monitor deleted', 'monitor-changed': 'monitor changed', 'alerts-off': 'alerts turned off',
  'never-alert': 'never alerts',
};

export function eventsView(place, { monitors, status, alerts }) {
  const filters = pick(place, ['monitor', ...FILTERS]);
  const range = place.range ?? 'all';
  const kinds = field('Event', choice('event', place.event ?? '', [['', 'any'], ['raised'], ['cleared']]));
  const controls = flowFilters(place, place.monitor ?? '', [['', 'all'], ...monitors.map(({ name }) => [name])], kinds);
  if (status.parent) return empty('Alerts are raised at the root', 'Open the page of a replica of the root group.');

  const isNarrowed = isFiltered(place) || place.monitor || place.event || place.from || range !== 'all';
  const none = isNarrowed
    ? empty('No event matches', 'Choose all monitors or a longer range, or clear the filters.')
    : empty('No events yet', ['An event is recorded when a flow crosses a threshold, and when it falls back. Set yours under ',
      h('a', { href: tabHref('monitors') }, 'Monitors'), '.']);
  const parameters = { ...filters, event: place.event, ...timeParameters(place, range) };
  const ranges = RANGES.includes(range) ? RANGES : [range, ...RANGES];
  return [controls, openAlerts(place, filters, alerts), eventsCard(place, 'Events', parameters, rangeChoice(place, ranges, range), none)];
}

function openAlerts(place, filters, alerts) {
  const limit = place.alerts === 'more' ? MOST_ALERTS : FEW_ALERTS;
  const target = (more) => url('events', { ...filters, open: true, ...more });
  // The list of alerts has each flow's present volume, and the list of events can match addresses.
  const matching = isFiltered(place) && feed(target({ limit: MOST_ALERTS }), 2);
  const ids = new Set(matching.body?.events.map(({ id }) => id));
  const open = alerts.filter(({ id, monitor }) => (matching ? ids.has(id) : monitor === (place.monitor ?? monitor)));
  const now = ({ latest, uncertain, ...raised }) => ({
    ...raised,
    flow: latest ?? { key: raised.flow.key },
    state: uncertain ? badge('warn', 'unsure', 'Held open, because data is missing') : badge('bad', 'open'),
  });
  const none = alerts.length ? 'No open alert matches.' : 'No alert is open.';
  const list = open.length ? eventTable(open.slice(0, limit).map(now), 'Since', 'Rate now') : h('p.aside', none);
  return card('alerts', 'Open alerts', open.length > 0 && download(target({ format: 'csv' }), 'the open alerts'),
    matching && !matching.body ? pending(matching) : list,
    open.length > limit && h('footer', limit === FEW_ALERTS
      ? h('a', { href: href({ alerts: 'more' }) }, `Show the other ${count(open.length - limit)}`)
      : `These are the newest ${limit}. The CSV has them all.`));
}

/** One page of the events that `parameters` select. `none` stands in for an empty list. */
export function eventsCard(place, title, parameters, tools, none) {
  const answer = feed(url('events', { ...parameters, limit: PAGE, cursor: place.cursor }), place.cursor ? 30 : 2);
  const { events, next } = answer.body ?? {};
  return card('events', title, [tools, download(url('events', { ...parameters, format: 'csv' }), 'the events')],
    events ? (events.length ? eventTable(events) : none) : pending(answer),
    (next || place.cursor) && h('footer',
      place.cursor && h('a.button', { id: 'newest', href: href({ cursor: null }) }, '← Newest'),
      next && h('a.button', { id: 'older', href: href({ cursor: next }) }, 'Older →')));
}

/** The time that a flow's chart should show for an event. The shortest range holds a recent one. */
function around(seconds) {
  const age = Date.now() / 1000 - seconds;
  if (age < RECENT) return { range: null, from: null, to: null };
  const reach = age < FINE_STEPS_KEPT ? 2 * RECENT : 3600 + age / 50;
  return { range: null, from: Math.floor(seconds - reach), to: age > reach ? Math.ceil(seconds + reach) : null };
}

function eventTable(events, when = 'Time', speed = 'Rate') {
  const columns = {
    [when]: 'when', State: 'state', Monitor: 'names', Flow: 'main', [speed]: 'number lead', Margin: 'number wide',
    Threshold: 'number wide', 'Enters at': 'names wide',
  };
  const row = ({ id, event, reason, state, monitor, time: seconds, flow, unit, threshold, window }) => ({
    key: id,
    class: 'linked',
    cells: [
      time(seconds),
      [state ?? badge(event === 'raised' ? 'bad' : 'good', event), REASONS[reason] && h('span.soft', ` ${REASONS[reason]}`)],
      monitor,
      flowLink(monitor, flow.key, state ? {} : around(seconds)),
      rate(flow.estimate / window, unit),
      flow.estimate > 0 && margin(flow),
      round(rate(threshold / window, unit)),
      some(flow.enters ?? [], 3),
    ],
  });
  return table('events', columns, events.map(row));
}
