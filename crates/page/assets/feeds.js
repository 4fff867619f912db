// Keeps the answers fresh that the page is showing, and asks for no others.

import { request } from './api.js';
import { redraw } from './dom.js';

/** An answer that takes longer than this no longer counts as on its way. */
const OVERDUE_MS = 4000;
const RETRY_MS = 2000;

const feeds = new Map();
let used = new Set();
/** When flowpick last answered anything. */
let heard = 0;

/**
 * The latest `{body, problem, at}` from `target`, which is asked every `seconds` for as long as each drawing calls this.
 * While the server is out of reach, `body` is the last one that it gave.
 */
export function feed(target, seconds) {
  if (!feeds.has(target)) feeds.set(target, { due: 0 });
  used.add(target);
  return Object.assign(feeds.get(target), { seconds });
}

/** Runs a drawing, and forgets the feeds that it did not use. */
export function track(draw) {
  used = new Set();
  draw();
  for (const target of feeds.keys()) if (!used.has(target)) feeds.delete(target);
}

/** Asks for what is due. Without `refresh`, that is only what has no answer yet. */
export function poll(refresh) {
  for (const [target, entry] of feeds) {
    const wanted = entry.due === 0 || (refresh && entry.due <= performance.now());
    if (wanted && !entry.asked) ask(target, entry);
  }
}

async function ask(target, entry) {
  const asked = performance.now();
  Object.assign(entry, { asked, due: Infinity });
  const { body, problem } = await request(target);
  const now = performance.now();
  // A slow server is asked less often.
  const pause = problem ? RETRY_MS : Math.max(entry.seconds * 1000 - (now - asked), now - asked);
  Object.assign(entry, { problem, asked: null, due: entry.due && now + pause });
  entry.unanswered = problem?.status === 0 ? asked : null;
  if (!entry.unanswered) {
    Object.assign(entry, { body, at: Date.now() / 1000 });
    heard = now;
  }
  redraw();
}

/** After a change, every answer is out of date, also one that is on its way. */
export function refreshAll() {
  for (const entry of feeds.values()) entry.due = 0;
  redraw();
}

export function forgetAll() {
  feeds.clear();
  redraw();
}

export const isRefused = () => [...feeds.values()].some((entry) => entry.problem?.status === 401);

/** Why what is shown is old, and from when it is; or null. One slow query among prompt ones is no outage. */
export function outage() {
  const overdue = (entry) => entry.asked > heard && performance.now() - entry.asked > OVERDUE_MS;
  const failed = [...feeds.values()].filter((entry) => entry.unanswered > heard || overdue(entry));
  if (!failed.length) return null;
  const since = Math.max(...[...feeds.values()].map((entry) => entry.at ?? 0));
  return { cause: failed[0].problem?.error ?? 'the answer is late', since };
}

/** True after a pause or a sleep, until the answers have caught up. */
export function isBehind() {
  return [...feeds.values()].some((entry) => Date.now() / 1000 - entry.at > entry.seconds + (2 * OVERDUE_MS) / 1000);
}
