// Gives each flow in the chart a colour of its own, which it keeps for as long as it can.

/** The classes `c0` to `c9` of the style sheet. */
export const COLOURS = 10;

/** The flow that last had each colour. */
const owners = Array(COLOURS).fill(null);
/** The colours, the one unused for longest first. */
let byAge = [...owners.keys()];

/** Takes at most `COLOURS` flows. A newcomer never takes the colour of another of them. */
export function assignColours(ids) {
  for (const id of ids.filter((id) => !owners.includes(id))) {
    owners[byAge.find((colour) => !ids.includes(owners[colour]))] = id;
  }
  const isUsed = (colour) => ids.includes(owners[colour]);
  byAge = [...byAge.filter((colour) => !isUsed(colour)), ...byAge.filter(isUsed)];
}

/** A number below `COLOURS`, or -1. */
export const colourOf = (id) => owners.indexOf(id);
