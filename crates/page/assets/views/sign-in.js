// Trading the token for a cookie, and giving the cookie back.

import { request, url } from '../api.js';
import { h, redraw } from '../dom.js';
import { forgetAll } from '../feeds.js';
import { field, refusal } from '../parts.js';

let problem = null;

async function signIn(event) {
  event.preventDefault();
  ({ problem } = await request(url('session'), 'POST', { token: event.target.elements.token.value.trim() }));
  // The API's help is for those who write requests.
  if (problem?.status === 401) problem = { error: 'that token is wrong' };
  if (problem) redraw();
  else forgetAll();
}

export async function signOut() {
  await request(url('session'), 'DELETE');
  forgetAll();
}

export function signInView() {
  const token = h('input', { id: 'token', type: 'password', required: true, autocomplete: 'current-password' });
  return h('form.card.sign-in', { onsubmit: signIn },
    h('h2', 'Sign in'),
    field('Token', token, 'What the server’s --token-file or --read-token-file holds.'),
    problem && refusal(problem),
    h('button.primary', 'Sign in'));
}
