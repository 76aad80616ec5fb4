// The journal, a page at a time.

import { explain, get, refresh } from "./api.js";
import { clock, draw, find, input, short, write } from "./dom.js";
import { openLadder } from "./ladder.js";

/** @typedef {{id: number, at_ms: number, group: ?string, user: ?string, what: string, cause: string}} Entry */

/** @type {{group: ?string, user: ?string, before: ?number, limit: number}} */
let query = { group: null, user: null, before: null, limit: 12 };

/** @param {Partial<typeof query>} change */
function ask(change) {
  query = { ...query, ...change };
  refresh();
}

/** The page shows IDs without their scheme, so it takes them that way too. @param {string} field */
function id(field) {
  const text = input(field).value.trim();
  return text ? text.replace(/^(?![a-z][a-z0-9+-]*:)/i, "sip:") : null;
}

find("#history-filter").onsubmit = (event) => {
  event.preventDefault();
  ask({ group: id("#history-group"), user: id("#history-user"), before: null });
};
find("#history-newest").onclick = () => ask({ before: null });

export async function updateHistory() {
  try {
    /** @type {{entries: Entry[], next: ?number}} */
    const { entries, next } = await get("api/v1/history", query);
    write("#history-note", entries.length ? "" : "No lines.");
    draw(find("#history"), "#entry", entries, (entry) => `${entry.id}`, fill);
    find("#history-newest").hidden = query.before === null;
    find("#history-older").hidden = next === null;
    find("#history-older").onclick = () => ask({ before: next });
  } catch (error) {
    write("#history-note", explain(error));
    find("#history").replaceChildren();
  }
}

/** @param {HTMLElement} row @param {Entry} entry */
function fill(row, { at_ms: at, group, user, what, cause }) {
  write("time", clock(at), row);
  write(".what", what.replaceAll("->", "→"), row);
  const about = [cause, user && short(user), group && short(group)];
  write(".about", about.filter(Boolean).join(" · "), row);
  const button = find(".messages", row);
  button.hidden = group === null;
  button.onclick = () => group && openLadder(group, at - 60_000, at + 60_000);
}
