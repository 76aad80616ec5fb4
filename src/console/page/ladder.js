// The messages of one group, across radio and SIP.

import { explain, get, refresh } from "./api.js";
import { clock, draw, find, short, typed, write } from "./dom.js";

/**
 * @typedef {{at_us: number, kind: string, summary: string, direction?: string, radio?: string, remote?: string, user?: ?string}} Rung
 * @typedef {{lines: Rung[], cut: boolean, kept_since_ms: number, journal_error: ?string}} Ladder
 */

/** @type {Record<string, string>} */
const WAYS = {
  "radio-in": "From the radio",
  "radio-out": "To the radio",
  "sip-in": "From the SIP peer",
  "sip-out": "To the SIP peer",
  journal: "In the gateway",
};

const dialog = typed("#ladder", HTMLDialogElement);

/** @type {{group: string, since: number, until: ?number}} */
let span = { group: "", since: 0, until: null };

find("#ladder-done").onclick = () => dialog.close();
find("#ladder-earlier").onclick = () => {
  span = { ...span, since: Math.max(0, span.since - 600_000) };
  refresh();
};

/** @param {string} group @param {number} since @param {?number} until */
export function openLadder(group, since, until) {
  span = { group, since: Math.max(0, since), until };
  write("#ladder-title", `Messages of ${short(group)}`);
  write("#ladder-span", "Loading…");
  warnInLadder("");
  find("#rungs").replaceChildren();
  dialog.showModal();
  updateLadder();
}

/** @param {string} text */
export function warnInLadder(text) {
  write("#ladder-note", text).hidden = !text;
}

export async function updateLadder() {
  if (!dialog.open) return;
  const asked = span;
  try {
    const ladder = await get("page/ladder", asked);
    if (asked === span) show(ladder);
  } catch (error) {
    warnInLadder(`${explain(error)} This may be out of date.`);
  }
}

/** @param {Ladder} ladder */
function show({ lines, cut, kept_since_ms: kept, journal_error: error }) {
  const end = span.until === null ? "now" : clock(span.until);
  write("#ladder-span", `From ${clock(span.since)} to ${end}${lines.length ? "" : ": nothing"}`);
  const notes = [
    span.since < kept &&
      `Radio and SIP messages from before ${clock(kept)} are not kept. Only changes of state are shown for that time.`,
    cut && `Only the last ${lines.length} lines are shown.`,
    error && `Earlier changes of state may be missing: ${error}.`,
  ];
  warnInLadder(notes.filter(Boolean).join("\n"));
  draw(
    find("#rungs"),
    "#rung",
    lines,
    (_, index) => `${index}`,
    (row, line) => {
      const way = line.direction ? `${line.kind}-${line.direction}` : line.kind;
      const arrow = find(".arrow", row);
      arrow.dataset.way = way;
      arrow.ariaLabel = WAYS[way] ?? way;
      write("time", clock(line.at_us / 1000, true), row);
      write(".text", line.summary.replaceAll("->", "→"), row);
      write(".where", line.radio ?? line.remote ?? short(line.user ?? ""), row);
    },
  );
}
