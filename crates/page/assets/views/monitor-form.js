// The form that creates, changes or deletes a monitor. It takes what the configuration file takes, and the API checks it.

import { monitorPath, request, url } from '../api.js';
import { h, redraw } from '../dom.js';
import { refreshAll } from '../feeds.js';
import { field, refusal } from '../parts.js';
import { go, href } from '../place.js';
import { shownPer } from '../units.js';
import { choice, textBox } from './filters.js';

const NEW = { key: 'dst/24', by: '', window: '5s', alert: 'on', webhook_format: 'flowpick' };

/** The form's first values, the API's objection, and whether a deletion awaits its second click. */
let draft = null;
addEventListener('popstate', () => (draft = null));

export const shareText = (share) => `${Number((share * 100).toPrecision(12))}%`;
export const filterText = (filter = {}, write = String) =>
  Object.entries(filter).map(([name, list]) => `${name}=${write(list)}`).join(' ');

/** Exact, with the largest prefix that leaves a whole number. */
function spelt(number, symbol) {
  const [size, prefix] = [[1e9, 'G'], [1e6, 'M'], [1e3, 'k']].find(([size]) => number % size === 0) ?? [1, ''];
  return `${number / size}${prefix}${symbol}`;
}

/** The API gives a rate as its volume. Whichever is the rounder number is likely what was written. */
function thresholdText({ threshold: { share, volume }, unit, window }) {
  if (share != null) return shareText(share);
  const speed = (volume * shownPer(unit)) / window;
  const digits = (number) => String(number).replace(/0+$/, '').length;
  if (Number.isInteger(speed) && digits(speed) <= digits(volume)) return spelt(speed, unit === 'bytes' ? 'bps' : 'pps');
  return unit === 'bytes' ? spelt(volume, 'B') : String(volume);
}

function valuesOf(monitor) {
  return {
    name: monitor.name,
    key: monitor.key,
    by: monitor.unit,
    window: monitor.window ? `${monitor.window}s` : 'all',
    threshold: thresholdText(monitor),
    filter: filterText(monitor.filter),
    alert: monitor.alert ? 'on' : 'off',
    webhook: monitor.webhook ?? '',
    webhook_format: monitor.webhook_format,
    clear_below: shareText(monitor.clear_below),
    clear_after: `${monitor.clear_after}s`,
    never_alert: monitor.never_alert.join(', '),
  };
}

/** A change names only what was changed, so the webhook, whose secret part the API never shows, stays as it is. */
function bodyOf(form, before) {
  const values = Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, value.trim()]));
  // A threshold is read in the light of the unit and the window.
  const isChanged = (name) => values[name] !== before[name] || (name === 'threshold' && ['by', 'window'].some(isChanged));
  const isSent = ([name, value]) => (before ? isChanged(name) : value !== '');
  const typed = (name, value) => {
    if (name === 'never_alert') return value.split(/[\s,]+/).filter(Boolean);
    return name === 'alert' ? value === 'on' : value || null;
  };
  return Object.fromEntries(Object.entries(values).filter(isSent).map(([name, value]) => [name, typed(name, value)]));
}

async function send(method, path, body) {
  const mine = draft;
  if (mine.isBusy) return;
  Object.assign(mine, { isBusy: true, problem: null });
  redraw();
  const { problem } = await request(url(path), method, body);
  Object.assign(mine, { isBusy: false, problem });
  if (!problem && draft === mine) go({ new: null, edit: null });
  refreshAll();
}

/** Without a monitor, it makes a new one. */
export function monitorForm(monitor) {
  draft ??= { values: monitor ? valuesOf(monitor) : NEW };
  const { values, problem, isBusy, isSure } = draft;
  const text = (label, name, example, hint, props) => field(label, textBox(name, values[name], example, props), hint);
  const select = (label, name, entries) => field(label, choice(name, values[name], entries));
  const onsubmit = (event) => {
    event.preventDefault();
    if (monitor) send('PATCH', monitorPath(monitor.name), bodyOf(event.target, values));
    else send('POST', 'monitors', bodyOf(event.target));
  };
  const remove = () => {
    if (isSure) send('DELETE', monitorPath(monitor.name));
    draft.isSure = true;
    redraw();
  };
  return h('form.card.editor', { key: monitor?.name, onsubmit, 'aria-busy': isBusy && 'true' },
    h('header', h('h2', monitor ? `Change ${monitor.name}` : 'New monitor')),
    h('fieldset', h('legend', 'What it measures'),
      text('Name', 'name', 'victims', null, { required: true, readonly: Boolean(monitor) }),
      text('Key', 'key', 'src,dst,proto,sport,dport', 'Any of src, dst, proto, sport and dport. dst/24 is a prefix.'),
      text('Window', 'window', '5s', 'A time such as 2s or 1m, or all.'),
      select('Counts', 'by', [['', 'as the threshold says'], ['bytes'], ['packets']].slice(monitor ? 1 : 0)),
      text('Threshold', 'threshold', '1Gbps', 'A share, a volume or a rate: 0.5%, 50MB, 20kpps.', { required: true }),
      text('Filter', 'filter', 'all traffic', 'For example: dst=198.19.0.0/16 proto=udp dport=53')),
    h('fieldset', h('legend', 'How it alerts'),
      select('Alerts', 'alert', [['on'], ['off']]),
      text('Never for', 'never_alert', 'no exceptions', 'Addresses and prefixes, with commas between.'),
      text('Webhook', 'webhook', 'none', values.webhook ? 'Its path is kept, and never shown.' : 'A URL that is sent each event.'),
      select('Webhook’s format', 'webhook_format', [['flowpick'], ['alertmanager']]),
      text('Clears below', 'clear_below', '80%', 'A share of the threshold.'),
      text('Clears after', 'clear_after', '2s', 'How long the flow must stay below that.')),
    h('footer',
      problem && refusal(problem),
      h('button.primary', { id: 'save' }, monitor ? 'Save' : 'Create'),
      h('a.button', { href: href({ new: null, edit: null }) }, 'Cancel'),
      monitor && h('button.danger', { id: 'delete', type: 'button', onclick: remove }, isSure ? 'Really delete' : 'Delete')));
}
