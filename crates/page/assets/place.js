// Where the reader is: the tab, the filters and the selection. The URL's query is the only record of it.

const DEFAULTS = { tab: 'flows' };

/** The parameters that narrow flows and events. The API has the same. */
export const FILTERS = ['address', 'proto', 'port'];

export function here() {
  return { ...DEFAULTS, ...Object.fromEntries([...new URLSearchParams(location.search)].filter(([, value]) => value)) };
}

export function pick(object, names) {
  return Object.fromEntries(names.filter((name) => object[name] != null).map((name) => [name, object[name]]));
}

/** `?a=1&b=2` without the empty values, and with addresses left readable. */
export function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== '');
  const text = String(new URLSearchParams(given)).replace(/%2F|%3A|%2C/g, decodeURIComponent);
  return text && `?${text}`;
}

/** The URL of this place with some changes. Null removes a parameter. */
export function href(changes) {
  const unusual = Object.entries({ ...here(), ...changes }).filter(([name, value]) => DEFAULTS[name] !== value);
  return query(Object.fromEntries(unusual)) || './';
}

/** The URL of a tab. The filters go along, and what belongs to one tab stays behind. */
export function tabHref(tab, changes) {
  const kept = ['monitor', 'range', 'from', 'to', ...FILTERS];
  const left = Object.keys(here()).filter((name) => !kept.includes(name)).map((name) => [name, null]);
  return href({ ...Object.fromEntries(left), tab, ...changes });
}

export function visit(url, { replace = false } = {}) {
  if (new URL(url, location).href === location.href) return;
  history[replace ? 'replaceState' : 'pushState'](null, '', url);
  dispatchEvent(new PopStateEvent('popstate'));
}

export const go = (changes, options) => visit(href(changes), options);

/** Makes links within the page change the place without loading the page again. */
export function followLinks() {
  addEventListener('click', (event) => {
    if (event.button || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    // A click anywhere in a row follows the row's link, unless it ends a selection.
    const row = getSelection().isCollapsed ? event.target.closest('tr.linked') : null;
    const link = event.target.closest('a[href]') ?? row?.querySelector('a.flow');
    if (!link || link.hash || link.origin !== location.origin || link.pathname !== location.pathname) return;
    event.preventDefault();
    visit(link.href);
  });
}
