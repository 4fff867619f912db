// Quantities in three digits and a unit, as the terminal writes them, and times in the reader's zone.

const PREFIXES = ['', 'k', 'M', 'G', 'T', 'P', 'E'];
const STEPS = [[86400, 'd'], [3600, 'h'], [60, 'min'], [1, 's']];
const DAY = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric' });

function threeDigits(value) {
  return value.toFixed(value === 0 || value >= 99.95 ? 0 : value >= 9.995 ? 1 : value >= 0.0995 ? 2 : 3);
}

function scaled(value, symbol) {
  if (!Number.isFinite(value)) return '–';
  let step = 0;
  for (; value >= 999.5 && step < PREFIXES.length - 1; step++) value /= 1000;
  return `${threeDigits(value)} ${PREFIXES[step]}${symbol}`;
}

export function volume(amount, unit) {
  const symbol = unit === 'packets' ? 'pkt' : 'B';
  return amount < 1000 ? `${Math.round(amount)} ${symbol}` : scaled(amount, symbol);
}

/** What a rate in `unit` is multiplied by to be shown: bytes are shown as bits. */
export const shownPer = (unit) => (unit === 'packets' ? 1 : 8);
export const rate = (perSecond, unit) => scaled(perSecond * shownPer(unit), unit === 'packets' ? 'pps' : 'bps');
export const percent = (fraction) => (Number.isFinite(fraction) ? `${threeDigits(fraction * 100)}%` : '–');
export const count = (number) => number.toLocaleString('en');
export const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;

/** `2.50 Mbps` as `2.5 Mbps`, for a number that was chosen and not measured. */
export const round = (text) => text.replace(/\d+\.\d+/, Number);

/** `4.32 – 5.99 Mbps`, with the unit once if both have the same. */
export function between(low, high) {
  const [number, unit] = low.split(' ');
  return `${unit === high.split(' ')[1] ? number : low} – ${high}`;
}

/** The distance to the farther bound, rounded up. */
export function margin({ estimate, low, high }) {
  const fraction = Math.max(estimate - low, high - estimate) / estimate || 0;
  if (fraction >= 9.99) return '>999%';
  return fraction < 0.099 ? `±${(Math.ceil(fraction * 1000) / 10).toFixed(1)}%` : `±${Math.ceil(fraction * 100)}%`;
}

export function span(seconds) {
  const whole = Math.round(seconds);
  const step = STEPS.findIndex(([length]) => whole >= length);
  if (whole < 60) return `${Math.max(0, Math.round(seconds * 10) / 10)} s`;
  const [[large, name], [small, smallName]] = STEPS.slice(step);
  const rest = Math.floor((whole % large) / small);
  return `${Math.floor(whole / large)} ${name}${rest ? ` ${rest} ${smallName}` : ''}`;
}

const date = (time) => new Date(time * 1000);
export const clock = (time) => date(time).toTimeString().slice(0, 8);
export const day = (time) => DAY.format(date(time));
export const iso = (time) => date(time).toISOString();

/** The time of day, with the date unless it is today. */
export function moment(time) {
  return date(time).toDateString() === new Date().toDateString() ? clock(time) : `${day(time)}, ${clock(time)}`;
}

/** A list that stays short however many names there are. */
export function some(names, most = 4) {
  const rest = names.length - most;
  return names.slice(0, most).join(', ') + (rest > 0 ? ` and ${count(rest)} more` : '');
}
