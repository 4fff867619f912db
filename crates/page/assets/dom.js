// Describes elements, and changes the document to match. Strings become text nodes, and never markup.

const SVG = 'http://www.w3.org/2000/svg';
// Controls, and the invisible characters that reorder or hide what follows them.
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}\u200b\u2060\ufeff]/gu;
const SPOKEN = new Set(['title', 'aria-label', 'label']);

/** What each element was last made from. */
const described = new WeakMap();

export function printable(text) {
  return String(text).replace(UNPRINTABLE, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
}

/**
 * `h('a.button', {href}, 'text')`. Besides attributes there are `on…` handlers, `key`, which tells siblings apart,
 * and `vars`, which sets CSS variables. Children that are null or false are left out.
 */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const given = children[0]?.constructor === Object && !children[0].tag ? children.shift() : {};
  const props = { ...given, class: [...classes, given.class].filter(Boolean).join(' ') || null };
  return { tag, props, children, identity: `${tag} ${props.key ?? props.id ?? classes[0]}` };
}

/** Keeps every node that it can, and with it the focus, the selection and what was typed. */
export function render(parent, ...children) {
  const spare = new Map();
  for (const node of parent.childNodes) {
    const identity = described.get(node)?.identity ?? node.nodeName;
    if (!spare.has(identity)) spare.set(identity, []);
    spare.get(identity).push(node);
  }
  const wanted = children.flat(Infinity).filter((child) => child != null && child !== false && child !== '');
  const nodes = wanted.map((child) => {
    const node = spare.get(child.identity ?? '#text')?.shift();
    return child.tag ? element(node ?? create(child.tag, parent), child) : text(node, printable(child));
  });
  for (const node of [...spare.values()].flat()) node.remove();
  arrange(parent, nodes);
}

function create(tag, parent) {
  const drawn = tag === 'svg' || parent.namespaceURI === SVG;
  return drawn ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function text(node, value) {
  if (!node) return document.createTextNode(value);
  if (node.data !== value) node.data = value;
  return node;
}

function element(node, description) {
  const before = described.get(node)?.props ?? {};
  described.set(node, description);
  // First, because a select takes a value only once it has the option.
  render(node, description.children);
  for (const name of Object.keys({ ...before, ...description.props })) {
    const value = description.props[name];
    if (value !== before[name]) assign(node, name, value);
  }
  return node;
}

function assign(node, name, value) {
  if (name === 'key') return;
  if (name.startsWith('on')) node[name] = value;
  else if (name === 'value' && node.matches('input, select')) {
    if (node.value !== (value ?? '')) node.value = value ?? '';
  } else if (name === 'vars') {
    for (const [variable, setting] of Object.entries(value ?? {})) node.style.setProperty(`--${variable}`, setting);
  } else if (value == null || value === false) node.removeAttribute(name);
  else node.setAttribute(name, value === true ? '' : SPOKEN.has(name) ? printable(value) : value);
}

/** A node that is moved loses the focus, so the others move around the one that has it. */
function arrange(parent, nodes) {
  let next = null;
  for (const node of nodes.reverse()) {
    const placed = node.parentNode === parent && (node.nextSibling === next || node.contains(document.activeElement));
    if (!placed) parent.insertBefore(node, next);
    next = node;
  }
}

let scheduled = false;

/** Has the page drawn again, once, before the next paint. */
export function redraw() {
  if (scheduled) return;
  scheduled = true;
  requestAnimationFrame(() => {
    scheduled = false;
    dispatchEvent(new Event('draw'));
  });
}
