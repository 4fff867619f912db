// A flow's key: its name for people, and its form in the URL.

import { h } from './dom.js';
import { tabHref } from './place.js';

const FIELDS = ['src', 'dst', 'proto', 'sport', 'dport'];
const WITH_PORTS = [6, 17, 132];

export const PROTOCOLS = {
  1: 'icmp', 2: 'igmp', 6: 'tcp', 17: 'udp', 47: 'gre', 50: 'esp', 58: 'icmp6', 89: 'ospf', 132: 'sctp',
};

/** The fields in a fixed order, such as `198.18.0.1,198.19.0.1,6,40001,443` or `,198.19.0.0/24`. */
export const keyId = (key) => FIELDS.map((field) => key[field] ?? '').join(',').replace(/,+$/, '');

export function parseKey(id) {
  const values = id.split(',');
  const entries = FIELDS.map((field, index) => [field, values[index]]).filter(([, value]) => value);
  return Object.fromEntries(entries.map(([field, value]) => [field, /^\d+$/.test(value) ? Number(value) : value]));
}

/** The protocol, and each end as an address and a port. */
function parts(key) {
  const hasPorts = key.proto == null || WITH_PORTS.includes(key.proto);
  const end = (address = '*', port) => {
    if (port == null || !hasPorts) return [address, ''];
    return [String(address).includes(':') ? `[${address}]` : address, `:${port}`];
  };
  const protocol = key.proto == null ? '' : (PROTOCOLS[key.proto] ?? `proto-${key.proto}`);
  return [protocol, end(key.src, key.sport), end(key.dst, key.dport)];
}

export function keyText(key) {
  const [protocol, source, destination] = parts(key);
  return `${protocol} ${source.join('')} → ${destination.join('')}`.trim();
}

export function keyName(key) {
  const [protocol, source, destination] = parts(key);
  const end = (lead, [address, port]) => h('span.end', h('span.soft', lead), address, h('span.soft', port));
  return h('span.key', end(protocol && `${protocol} `, source), ' ', end('→ ', destination));
}

export function flowLink(monitor, key, changes) {
  return h('a.flow', { href: tabHref('flows', { monitor, flow: keyId(key), ...changes }) }, keyName(key));
}
