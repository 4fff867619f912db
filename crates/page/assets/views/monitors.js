// The list of monitors.

import { h } from '../dom.js';
import { card, notice, table } from '../parts.js';
import { href, tabHref } from '../place.js';
import { count, rate, round, some, span, volume } from '../units.js';
import { filterText, monitorForm, shareText } from './monitor-form.js';

const COLUMNS = {
  Name: 'main', Key: 'code', Window: 'number', Threshold: 'number', Alerts: 'names', 'Set by': 'state lead',
};
const SOURCES = { flags: 'flags', file: 'the file', api: 'the API' };

export function monitorsView(place, { monitors, neverAlert, alerts, status, access }) {
  const mayEdit = access !== 'read' && !status.parent;
  const edited = monitors.find(({ name, source }) => name === place.edit && source === 'api');
  if (mayEdit && (edited || place.new)) return monitorForm(edited);

  const row = (monitor) => {
    const { name, key, unit, window, threshold, source } = monitor;
    const open = alerts.filter((alert) => alert.monitor === name).length;
    const filter = filterText(monitor.filter, (list) => (list.length > 8 ? some(list, 3) : list));
    return {
      key: name,
      cells: [
        [h('a.name', { href: tabHref('flows', { monitor: name }) }, name), filter && h('span.remark', filter)],
        key,
        window ? span(window) : 'all time',
        threshold.share != null ? `${shareText(threshold.share)} of ${unit}` : [
          round(volume(threshold.volume, unit)), window && h('span.soft', ` · ${round(rate(threshold.volume / window, unit))}`),
        ],
        [
          open > 0 && [h('a.badge.bad', { href: tabHref('events', { monitor: name }) }, `${count(open)} open`), ' '],
          monitor.alert != null && [h('span.narrow', 'alerts '), monitor.alert ? 'on' : 'off'],
          monitor.alert && h('span.soft', ` · ${monitor.webhook ?? 'no webhook'}`),
        ],
        mayEdit && source === 'api'
          ? h('a.button', { href: href({ edit: name }), 'aria-label': `Change ${name}` }, 'Change')
          : h('span.soft', h('span.narrow', 'set by '), SOURCES[source]),
      ],
    };
  };
  const hint = status.parent ? 'Monitors are changed at the root.'
    : mayEdit ? 'A monitor that is set by flags or by the file is changed there.' : 'This token may only read.';
  return [
    place.edit && !edited && monitors.length > 0 && notice('warn', `No monitor “${place.edit}” can be changed here.`),
    card('monitors', 'Monitors', mayEdit && h('a.button.primary', { id: 'new', href: href({ new: 1, edit: null }) }, 'New monitor'),
      table('monitors', COLUMNS, monitors.map(row)),
      h('footer', hint, neverAlert.length > 0 && ` These never alert: ${some(neverAlert, 20)}.`)),
  ];
}
