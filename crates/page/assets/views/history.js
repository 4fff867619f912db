// The card that holds a chart, with its choice of range.

import { monitorPath, url } from '../api.js';
import { feed } from '../feeds.js';
import { card, download, empty, notice, pending } from '../parts.js';
import { moment } from '../units.js';
import { rangeChoice, timeParameters } from './filters.js';

const RANGES = ['5m', '15m', '1h', '6h', '24h', '7d'];
/** Seconds between requests. A long range has long steps, and costs the server more. */
const REFRESH = { '5m': 2.5, '15m': 5, '1h': 10 };
const SLOW_REFRESH = 60;
const FEWEST_STEPS = 12;
/** The start of a history is known only to the length of its longer steps, in seconds. */
const BIRTH_ROUNDING = 900;
const SERIES = ['times', 'total', 'other', 'complete'];

const rangeOf = (place) => (place.range && place.range !== 'all' ? place.range : RANGES[0]);

/** The feed of a monitor's history, and the card around what `chart` makes of its answer. */
export function historyCard(place, monitor, title, parameters, chart) {
  const target = (more) => {
    return url(`${monitorPath(monitor)}/history`, { ...timeParameters(place, rangeOf(place)), ...parameters, ...more });
  };
  const answer = feed(target(), place.to ? SLOW_REFRESH : (REFRESH[rangeOf(place)] ?? SLOW_REFRESH));
  const tools = [rangeChoice(place, RANGES, rangeOf(place)), download(target({ format: 'csv' }), 'the history')];
  return [answer.body, card('history', title, tools, answer.body ? content(answer.body, place, chart) : pending(answer))];
}

function content(history, place, chart) {
  if (history.total.every((value) => value == null)) {
    return empty('Nothing is recorded for this time', 'The chart gains a step every 5 s. A longer range looks further back.');
  }
  const shown = history.definitions?.find(({ key, unit }) => key === history.key && unit === history.unit);
  return [
    history.definitions?.length > 1 && shown
      && notice('info', 'This monitor had another key or unit earlier.', `The chart starts at ${moment(shown.start)}.`),
    chart(place.to ? history : trimmed(history, rangeOf(place) === RANGES[0] && !place.from ? shown?.start : null)),
  ];
}

/** Leaves out what is no gap: the newest steps, which may not be recorded yet, and the time before a recent `birth`. */
function trimmed(history, birth) {
  const end = Math.max(history.total.findLastIndex((value) => value != null) + 1, history.times.length - 2);
  const first = history.total.findIndex((value) => value != null);
  const start = birth > history.times[first] - BIRTH_ROUNDING ? Math.max(0, Math.min(first, end - FEWEST_STEPS)) : 0;
  const cut = (object, names) => {
    return { ...object, ...Object.fromEntries(names.map((name) => [name, object[name].slice(start, end)])) };
  };
  return { ...cut(history, SERIES), flows: history.flows.map((flow) => cut(flow, ['rates', 'lows', 'highs'])) };
}
