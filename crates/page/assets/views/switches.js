// The tree of aggregators and switches.

import { h, redraw } from '../dom.js';
import { badge, card, empty, field, figures, sentence, table } from '../parts.js';
import { go } from '../place.js';
import { count, percent, plural } from '../units.js';
import { choice, filterForm, textBox } from './filters.js';

/** With more switches than this, groups start closed. */
const SMALL_NETWORK = 40;
const PAGE = 50;
const TONES = { up: 'good', starting: 'warn', down: 'bad', refused: 'bad' };
const COLUMNS = {
  Name: 'main', State: 'state lead', Rules: 'number', Sampling: 'number', Sampler: 'names wide', Samples: 'number wide',
  Lost: 'number wide', 'Datapath id': 'code wide',
};
const byName = new Intl.Collator('en', { numeric: true });

/** How many switches of a group the reader chose to see. */
const opened = new Map();

export const needsAttention = ({ state = 'up', problems }) => state !== 'up' || problems.length > 0;
const sum = (switches, name) => switches.reduce((total, each) => total + each[name], 0);
const shellWord = (text) => (/^[\w.-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
const countUp = (members) => members.filter(({ state }) => state === 'up').length;

export function switchesView(place, { tree, status, monitors }) {
  if (!tree) return h('p.loading', 'Loading…');
  const { switches, groups } = tree;
  const wanted = (place.name ?? '').trim().toLowerCase();
  const matches = (each) => (!place.show || needsAttention(each))
    && [each.name, each.group, each.datapath_id].some((text) => text?.toLowerCase().includes(wanted));
  const isNarrowed = Boolean(wanted || place.show);
  const isOpen = switches.filter(matches).length <= SMALL_NETWORK || groups.length <= 1;
  const settings = { matches, isOpen, isNarrowed, unit: monitors[0]?.unit };
  const rows = branches(groups, switches).flatMap((branch) => groupRows(branch, 0, settings));
  const oninput = (event) => go({ name: event.target.value }, { replace: Boolean(place.name) });
  const troubled = [...switches, ...groups].filter(needsAttention).length;
  const samples = sum(switches, 'samples');
  return [
    filterForm(
      field('Switch, group or datapath id', textBox('name', place.name, 'any', { class: 'search', oninput })),
      field('Show', choice('show', place.show ?? '', [['', 'all'], ['problems']]))),
    figures(
      ['Switches up', `${count(countUp(switches))} of ${count(switches.length)}`, groups.length > 0 && `in ${plural(groups.length, 'group')}`],
      ['Need attention', count(troubled), 'switches and groups'],
      ['Count rules', count(sum(switches, 'rules')), `at most ${count(Math.max(0, ...switches.map(({ rules }) => rules)))} on a switch`],
      ['Samples lost', percent(sum(switches, 'lost_samples') / (samples + sum(switches, 'lost_samples')) || 0), `${count(samples)} taken`]),
    card('tree', 'Aggregators and switches', null,
      rows.length > 0 && table('tree', COLUMNS, rows),
      switches.length === 0 && empty('No switch has connected', 'Start an agent beside each switch, with this cluster’s etcd:',
        `flowpick agent --etcd URL --parent ${shellWord(status.group)} --ovs-bridge BRIDGE`),
      switches.length > 0 && rows.length === 0 && empty('Nothing matches', 'Shorten the name, or show all.')),
  ];
}

/** The topmost groups, each with its `switches`, its `branches`, and `all` the switches below it. Trouble comes first. */
function branches(groups, switches) {
  const known = new Map(groups.map((group) => [group.name, { ...group, switches: [], branches: [] }]));
  const worstFirst = (a, b) => needsAttention(b) - needsAttention(a) || byName.compare(a.name, b.name);
  for (const each of switches.toSorted(worstFirst)) {
    // An agent knows its parent only by name.
    if (!known.has(each.group)) known.set(each.group, { name: each.group, problems: [], replicas: [], switches: [], branches: [] });
    known.get(each.group).switches.push(each);
  }
  const top = [];
  for (const group of [...known.values()].sort((a, b) => byName.compare(a.name, b.name))) {
    (known.get(group.parent)?.branches ?? top).push(group);
  }
  const gather = (group) => {
    group.all = [...group.switches, ...group.branches.flatMap(gather)];
    group.isTroubled = [group, ...group.switches].some(needsAttention) || group.branches.some((each) => each.isTroubled);
    group.branches.sort((a, b) => b.isTroubled - a.isTroubled);
    return group.all;
  };
  top.forEach(gather);
  return top;
}

function groupRows(group, depth, settings) {
  const { name, state, replicas, all } = group;
  const switches = group.switches.filter(settings.matches);
  const below = group.branches.flatMap((branch) => groupRows(branch, depth + 1, settings));
  if (settings.isNarrowed && !switches.length && !below.length && !settings.matches(group)) return [];

  const limit = opened.get(name) ?? (settings.isOpen ? PAGE : 0);
  // A closed group still shows its switches that need attention.
  const shown = limit ? switches.slice(0, limit) : switches.filter(needsAttention).slice(0, 3);
  const open = (most) => () => {
    opened.set(name, most);
    redraw();
  };
  const title = switches.length
    ? h('button.fold', { 'aria-expanded': String(limit > 0), onclick: open(limit ? 0 : PAGE) }, name)
    : h('span.fixed', name);
  const remark = [`${count(countUp(all))} of ${plural(all.length, 'switch', 'switches')} up`, replicas.map(replica)];
  const more = h('button.link', { onclick: open(limit + 4 * PAGE) }, `Show more of the other ${count(switches.length - limit)}`);
  return [
    { key: `group ${name}`, class: 'group', vars: { depth },
      cells: padded([[title, h('span.remark', remark), problems(group)], state && badge(TONES[state], state), rules(sum(all, 'rules'))]) },
    ...shown.map((each) => switchRow(each, depth + 1, settings.unit)),
    ...(limit && switches.length > limit ? [{ key: `more ${name}`, vars: { depth: depth + 1 }, cells: padded([more]) }] : []),
    ...below,
  ];
}

const padded = (cells) => Object.keys(COLUMNS).map((_, index) => cells[index]);
const problems = (member) => member.problems.map((problem) => h('p.problem', sentence(problem)));
const rules = (number) => [count(number), h('span.narrow', ' rules')];

function replica({ address, state, leader }) {
  const name = address || 'this process';
  return [' · ', state === 'up' ? `${name} ${leader ? 'leads' : 'stands by'}` : h('span.problem', `${name} is ${state}`)];
}

function switchRow(each, depth, unit) {
  const odds = each.rate > 0 && [`1 in ${count(each.rate)}`, unit && h('span.soft', unit === 'bytes' ? ' B' : ' pkt')];
  return {
    key: `switch ${each.name} ${each.datapath_id}`,
    class: 'switch',
    vars: { depth },
    cells: [
      [h('span.name', each.name), problems(each)], badge(TONES[each.state], each.state), rules(each.rules), odds,
      each.sampler, count(each.samples), count(each.lost_samples), each.datapath_id,
    ],
  };
}
