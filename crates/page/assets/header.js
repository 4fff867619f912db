// The bar at the top, and the notices that concern every view.

import { h } from './dom.js';
import { icon, notice, sentence } from './parts.js';
import { tabHref } from './place.js';
import { count, moment } from './units.js';
import { signOut } from './views/sign-in.js';
import { needsAttention } from './views/switches.js';

export const TABS = { flows: 'Flows', events: 'Events', switches: 'Switches', monitors: 'Monitors' };

const tool = (id, label, symbol, onclick) => {
  return h('button.tool', { id, title: label, 'aria-label': label, onclick }, icon(symbol));
};

/** `facts` is null before sign-in. `pulse` is a tone, and a word for how fresh the page is. */
export function header(tab, facts, { pulse, isPaused, togglePause, maySignOut }) {
  const brand = h('h1', h('img', { src: 'assets/icon.svg', alt: '', width: 22, height: 22 }), 'flowpick');
  const theme = tool('theme', 'Change between light and dark', 'theme');
  if (!facts) return [brand, h('div.controls', theme)];

  const { alerts, tree } = facts;
  const tallies = {
    events: [alerts.length, 'bad', 'open'],
    switches: [tree ? [...tree.switches, ...tree.groups].filter(needsAttention).length : 0, 'warn', 'with problems'],
  };
  const link = ([name, title]) => {
    const [number, tone, meaning] = tallies[name] ?? [];
    // The tally is of all monitors, and so must be the list that it leads to.
    const target = tabHref(name, name === 'events' ? { monitor: null } : {});
    return h('a', { id: `tab-${name}`, href: target, 'aria-current': name === tab && 'page' }, title,
      number > 0 && h('span.badge', { class: tone }, number > 99 ? '99+' : count(number), h('span.unseen', ` ${meaning}`)));
  };
  return [
    brand,
    h('nav.tabs', { 'aria-label': 'Views' }, Object.entries(TABS).map(link)),
    h('div.controls',
      h('span', { id: 'pulse', class: pulse[0], role: 'status' }, pulse[1]),
      tool('pause', isPaused ? 'Resume (p)' : 'Pause (p)', isPaused ? 'play' : 'pause', togglePause),
      theme,
      maySignOut && tool('sign-out', 'Sign out', 'leave', signOut)),
  ];
}

export function notices(status, outage) {
  const age = outage?.since ? `What you see is from ${moment(outage.since)}. ` : '';
  return [
    outage && notice('bad', `flowpick is out of reach: ${outage.cause}.`, `${age}The page keeps trying.`),
    status?.problems?.map((problem) => notice('warn', sentence(problem))),
    status?.group && status.parent && notice('info', `This is the group “${status.group}”, not the root.`,
      `It sees only the switches below it. For the whole network, alerts and history, open the page of the root.`),
  ];
}

export function footer(status) {
  if (!status?.version) return null;
  const role = status.group ? `${status.leader ? 'leader' : 'standby'} of ${status.group}` : 'agent';
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  return [
    h('span', `flowpick ${status.version} · ${role} · times in ${zone} · `, h('a', { href: 'api/v1/openapi.json' }, 'API')),
    h('span.keys', h('kbd', '1'), '–', h('kbd', '4'), ' views ', h('kbd', '/'), ' filter ', h('kbd', 'j'), h('kbd', 'k'),
      ' rows ', h('kbd', 'p'), ' pause'),
  ];
}
