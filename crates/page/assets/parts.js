// Pieces that several views are made of.

import { h } from './dom.js';
import { iso, moment } from './units.js';

const ICONS = {
  pause: 'M5.5 3.5v9M10.5 3.5v9',
  play: 'M5 3.2v9.6L12.6 8z',
  theme: 'M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2v12M8 5h4.6M8 8h6M8 11h4.6',
  download: 'M8 2.5v8M4.8 7.5 8 10.7l3.2-3.2M3 13.5h10',
  leave: 'M6.5 2.5h-3.5v11h3.5M6.5 8h7.5M11 5l3 3-3 3',
};

export const icon = (name) => h('svg.icon', { viewBox: '0 0 16 16', 'aria-hidden': 'true' }, h('path', { d: ICONS[name] }));

/** The API's messages start in lower case and have no full stop. */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )/, (c) => c.toUpperCase()).replace(/(?<![.?!])$/, '.');

/** `tone` is `bad`, `warn` or `info`. */
export const notice = (tone, lead, ...rest) => h('p.notice', { class: tone }, h('strong', lead), ' ', rest);

export function refusal({ error, help }) {
  return h('p.notice.bad', { role: 'alert' }, h('strong', sentence(error)), help && ` ${sentence(help)}`);
}

/** What stands in for a feed that has no body. */
export function pending({ problem }) {
  return problem?.status ? refusal(problem) : h('p.loading', problem ? `No data: ${problem.error}.` : 'Loading…');
}

export function empty(title, advice, command) {
  return h('div.empty', h('h3', title), h('p', advice), command && h('code', command));
}

export function card(id, title, tools, ...content) {
  return h('section.card', { id, 'aria-label': title }, h('header', h('h2', title), h('div.tools', tools)), content);
}

/** Each entry is a label, a value and a remark. */
export function figures(...entries) {
  const figure = ([label, value, remark]) => h('div', h('dt', label), h('dd.value', value), h('dd.remark', remark));
  return h('dl.figures', entries.map(figure));
}

/**
 * `columns` gives each heading its cells' classes. A row has a `key`, a cell for each column, and perhaps a `class`.
 * On a phone the headings are hidden, and the classes place the cells.
 */
export function table(name, columns, rows) {
  const headings = Object.entries(columns);
  const line = ({ cells, ...props }) => {
    return h('tr', props, cells.map((cell, index) => h('td', { class: headings[index][1] }, cell)));
  };
  const head = h('tr', headings.map(([heading, classes]) => h('th', { scope: 'col', class: classes }, heading)));
  return h('table', { class: name }, h('thead', head), h('tbody', rows.map(line)));
}

export const badge = (tone, text, title) => h('span.badge', { class: tone, title }, text);
export const time = (seconds) => h('time', { datetime: iso(seconds), title: iso(seconds) }, moment(seconds));
export const field = (label, control, hint) => h('label.field', h('span', label), control, hint && h('small', hint));
export const options = (entries) => entries.map(([value, text]) => h('option', { key: value, value }, text ?? value));

export function download(href, what) {
  return h('a.button.csv', { href, download: true, 'aria-label': `Download ${what} as CSV` }, icon('download'), 'CSV');
}
