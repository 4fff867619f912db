// The controls that choose a monitor, narrow the flows, and choose a time.

import { h } from '../dom.js';
import { PROTOCOLS } from '../keys.js';
import { field, options } from '../parts.js';
import { FILTERS, go, href } from '../place.js';
import { moment } from '../units.js';

export const isFiltered = (place) => FILTERS.some((name) => place[name]);

/** A value from the URL is offered too, so that the control never says something else than the page shows. */
export function choice(name, value, entries) {
  const listed = entries.some(([known]) => known === value) ? entries : [...entries, [value]];
  return h('select', { id: name, name, value }, options(listed));
}

export function textBox(name, value, placeholder, props) {
  return h('input', { id: name, name, value, placeholder, autocomplete: 'off', spellcheck: 'false', ...props });
}

/** Puts its controls' values in the URL when one of them changes. */
export function filterForm(...controls) {
  const apply = (event) => {
    event.preventDefault();
    const values = [...new FormData(event.currentTarget)].map(([name, value]) => [name, value.trim()]);
    go({ ...Object.fromEntries(values), cursor: null });
  };
  return h('form.filters', { role: 'search', onchange: apply, onsubmit: apply }, controls, h('button', { hidden: true }));
}

/** `monitors` is the first control's entries, and `more` any further controls. */
export function flowFilters(place, monitor, monitors, more) {
  const protocols = [['', 'any'], ...Object.entries(PROTOCOLS).map(([, name]) => [name])];
  const cleared = href({ ...Object.fromEntries(FILTERS.map((name) => [name, null])), cursor: null });
  return filterForm(
    field('Monitor', choice('monitor', monitor, monitors)),
    field('Address or prefix', textBox('address', place.address, 'any', { class: 'search', autocapitalize: 'off' })),
    field('Protocol', choice('proto', place.proto ?? '', protocols)),
    field('Port', textBox('port', place.port, 'any', { inputmode: 'numeric' })),
    more,
    isFiltered(place) && h('a.clear', { href: cleared }, 'Clear filters'),
  );
}

/** A URL may hold any number, and a date only some. */
const isDate = (seconds) => !Number.isNaN(new Date(seconds * 1000).getTime());

/** Links for each range. A time that was zoomed to is shown beside them. */
export function rangeChoice(place, ranges, chosen) {
  const isZoomed = Boolean(place.from || place.to);
  const end = (time, open) => (time ? (isDate(Number(time)) ? moment(Number(time)) : time) : open);
  const link = (range) => {
    const target = href({ range, from: null, to: null, cursor: null });
    return h('a', { href: target, 'aria-current': !isZoomed && range === chosen && 'true' }, range);
  };
  return [
    isZoomed && h('span.zoomed', `${end(place.from, '')} – ${end(place.to, 'now')}`),
    h('nav.segments', { 'aria-label': 'Time range' }, ranges.map(link)),
  ];
}

/** The API's parameters for the time that the reader chose. */
export function timeParameters(place, range) {
  if (place.from || place.to) return { since: place.from, until: place.to };
  return { since: range === 'all' ? null : range };
}
