// Draws the page from the URL and the latest answers, whenever one of them changes.

import { url } from './api.js';
import { h, printable, redraw, render } from './dom.js';
import { feed, isBehind, isRefused, outage, poll, track } from './feeds.js';
import { footer, header, notices, TABS } from './header.js';
import { keepingFocus, listenToKeys } from './keyboard.js';
import { empty, pending } from './parts.js';
import { followLinks, here, tabHref } from './place.js';
import { clock } from './units.js';
import { eventsView } from './views/events.js';
import { flowView } from './views/flow.js';
import { flowsView } from './views/flows.js';
import { monitorsView } from './views/monitors.js';
import { signInView } from './views/sign-in.js';
import { switchesView } from './views/switches.js';

const TICK_MS = 250;
const VIEWS = { flows: flowsView, events: eventsView, switches: switchesView, monitors: monitorsView };
const region = (id) => document.getElementById(id);

let pausedAt = null;
/** The URL that the view was last drawn for, and which view that was. */
let drawn = {};

function togglePause() {
  pausedAt = pausedAt ? null : Date.now() / 1000;
  redraw();
}

/** What most views need. Null until the process has said what it is. */
function gather(tab, access) {
  const status = feed(url('status'), 5).body;
  const tree = feed(url('switches'), tab === 'switches' ? 2 : 10).body;
  if (!status) return null;
  const listing = status.group ? feed(url('monitors'), 5) : null;
  const open = status.group && !status.parent ? feed(url('alerts'), 2) : null;
  const { monitors = [], never_alert: neverAlert = [] } = listing?.body ?? {};
  return { status, tree, access, listing, monitors, neverAlert, open, alerts: open?.body?.alerts ?? [] };
}

function view(tab, place, facts) {
  if (tab === 'switches') return switchesView(place, facts);
  if (!facts.status.group) {
    return empty('This is an agent', ['It has only ', h('a', { href: tabHref('switches') }, 'its own switches'),
      '. Flows, events and monitors are on the page of the root aggregator, by default at port 8400.']);
  }
  if (!facts.listing.body) return pending(facts.listing);
  if (tab === 'events' && facts.open && !facts.open.body) return pending(facts.open);
  return (tab === 'flows' && place.flow ? flowView : VIEWS[tab])(place, facts);
}

function isTextSelected() {
  const selection = getSelection();
  return !selection.isCollapsed && region('view').contains(selection.anchorNode);
}

function pulse(isHeld) {
  if (outage()) return ['bad', 'Offline'];
  if (pausedAt) return ['warn', `Paused ${clock(pausedAt)}`];
  if (isHeld) return ['warn', 'Held for selection'];
  return isBehind() ? ['warn', 'Catching up'] : ['good', 'Live'];
}

function draw() {
  const place = here();
  const tab = Object.hasOwn(TABS, place.tab) ? place.tab : 'flows';
  let session, facts, content;
  track(() => {
    session = feed(url('session'), 30);
    if (isRefused()) session.body = { required: true, access: null };
    if (session.body?.required && !session.body.access) return void (content = signInView());
    facts = session.body && gather(tab, session.body.access);
    content = facts ? view(tab, place, facts) : pending(session.body ? feed(url('status'), 5) : session);
  });

  const name = [tab, place.flow, place.edit, place.new, Boolean(facts)].join();
  const isHeld = name === drawn.name && location.href === drawn.url && isTextSelected();
  const controls = { pulse: pulse(isHeld), isPaused: Boolean(pausedAt), togglePause, maySignOut: session.body?.required };
  render(region('header'), header(tab, facts, controls));
  render(region('notices'), notices(facts?.status, outage()));
  render(region('footer'), footer(facts?.status));
  if (!isHeld) render(region('view'), h('div.view', { key: name }, content));
  region('view').classList.toggle('stale', Boolean(facts && (outage() || (!pausedAt && isBehind()))));
  document.title = printable(`${facts?.alerts.length ? `(${facts.alerts.length}) ` : ''}${TABS[tab]} · flowpick`);
  if (name !== drawn.name) {
    scrollTo(0, 0);
    document.querySelector('#token, .editor input:not([readonly])')?.focus();
  }
  drawn = { name, url: location.href };
  poll(!pausedAt);
}

addEventListener('draw', () => keepingFocus(draw));
for (const event of ['popstate', 'resize', 'selectionchange', 'visibilitychange']) addEventListener(event, redraw, true);
followLinks();
listenToKeys();
// A page that nobody sees asks nothing of the server.
setInterval(() => document.hidden || (outage() ? redraw() : poll(!pausedAt)), TICK_MS);
redraw();
