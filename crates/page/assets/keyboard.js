// Shortcuts, and where the focus goes when the element that had it is gone.

const click = (selector) => document.querySelector(selector)?.click();

function stepThroughRows(direction) {
  const links = [...document.querySelectorAll('#view td.main :is(a, button)')];
  (links[links.indexOf(document.activeElement) + direction] ?? (direction > 0 ? links[0] : links.at(-1)))?.focus();
}

const SHORTCUTS = {
  1: () => click('#tab-flows'),
  2: () => click('#tab-events'),
  3: () => click('#tab-switches'),
  4: () => click('#tab-monitors'),
  '/': () => document.querySelector('input.search')?.select(),
  j: () => stepThroughRows(1),
  k: () => stepThroughRows(-1),
  p: () => click('#pause'),
  Escape: () => click('#back'),
};

export function listenToKeys() {
  addEventListener('keydown', (event) => {
    if (event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.target.matches('input, select')) {
      if (event.key === 'Escape') document.getElementById('view').focus({ preventScroll: true });
    } else if (Object.hasOwn(SHORTCUTS, event.key)) {
      event.preventDefault();
      SHORTCUTS[event.key]();
    }
  });
}

/** Runs a drawing. If that removes the focused element, the next Tab starts at the view and not at the top. */
export function keepingFocus(draw) {
  const focused = document.activeElement;
  draw();
  if (!focused.isConnected) document.getElementById('view').focus({ preventScroll: true });
}
