// Requests to the JSON API. Its URLs are relative, so the page works under any path of a proxy.

import { query } from './place.js';

const TIMEOUT_MS = 10_000;

export const url = (path, parameters = {}) => `api/v1/${path}${query(parameters)}`;
export const monitorPath = (name) => `monitors/${encodeURIComponent(name)}`;

/** Resolves to `{body}`, or to `{problem: {status, error, help}}`. The status is 0 if flowpick gave no answer. */
export async function request(target, method = 'GET', body = undefined) {
  const headers = { Accept: 'application/json', ...(method !== 'GET' && { 'Content-Type': 'application/json' }) };
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const response = await fetch(target, { method, headers, body: JSON.stringify(body), cache: 'no-store', signal });
    const answer = response.status === 204 ? {} : await response.json().catch(() => null);
    if (response.ok && answer) return { body: answer };
    if (answer?.error) return { problem: { ...answer, status: response.status } };
    return { problem: { status: 0, error: `the answer, with status ${response.status}, was not flowpick's` } };
  } catch (error) {
    return { problem: { status: 0, error: error.name === 'TimeoutError' ? 'no answer in 10 s' : 'no connection' } };
  }
}
