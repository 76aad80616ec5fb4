// The open emergencies.

import { cancel, close } from "./confirm.js";
import { clock, draw, duration, find, mark, short, write } from "./dom.js";
import { openLadder } from "./ladder.js";

/** @import {Incident, Outcome, Part} from "./api.js" */
/** @import {Tone} from "./dom.js" */

const KINDS = { call: "Emergency call", alert: "Alert", peril: "Imminent peril" };

/** @type {Record<Outcome, Tone>} */
const TONES = { pending: "wait", confirmed: "good", refused: "bad", unconfirmed: "warn" };

/** @param {Incident[]} incidents @param {number} now */
export function drawIncidents(incidents, now) {
  const list = find("#incidents");
  const hadFocus = list.contains(document.activeElement);
  draw(
    list,
    "#incident",
    incidents,
    (it) => `${it.group} ${it.user}`,
    (row, it) => fill(row, it, now),
  );
  if (hadFocus && !list.contains(document.activeElement)) {
    find("#incidents-title").focus({ preventScroll: true });
  }
}

/** @param {HTMLElement} row @param {Incident} incident @param {number} now */
function fill(row, incident, now) {
  const { group, user, unit, alias, position, since_ms: since, parts } = incident;
  const name = unit === null ? short(user ?? "Caller not known") : `Unit ${unit}`;
  const who = alias ?? name;
  const isPeril = parts.every((part) => part.kind === "peril");
  row.dataset.tone = isPeril ? "warn" : "alarm";
  write(".kind", isPeril ? "Imminent peril" : "Emergency", row);
  write(".who", who, row);
  const known = [alias && name, unit !== null && user && short(user)];
  write(".user", known.filter(Boolean).join(" · "), row);
  write(".group", short(group), row);
  write(
    ".age",
    since === null ? "Not known" : `${duration(now - since)}, since ${clock(since)}`,
    row,
  );
  const place = position && `${position.latitude.toFixed(5)}, ${position.longitude.toFixed(5)}`;
  write(".position", place ?? "None sent", row);
  write(".note", incident.note, row);
  draw(
    find(".parts", row),
    "#part",
    parts,
    (part) => part.kind,
    (line, part) => {
      mark(line, TONES[part.outcome], `${KINDS[part.kind]}: ${standing(part)}`);
      write(".reason", part.reason, line);
    },
  );

  find(".cancel", row).hidden = unit === null;
  find(".cancel", row).onclick = () => cancel(incident, who);
  write(".close", incident.homed ? "End for everyone…" : "Close here…", row);
  find(".close", row).onclick = () => close(incident, who);
  find(".messages", row).onclick = () =>
    openLadder(group, since === null ? now - 600_000 : since - 1000, null);
}

/** The outcome is that of the last request, which was either the raising or a cancel. @param {Part} part */
function standing({ kind, state, outcome }) {
  switch (outcome) {
    case "confirmed":
      return "confirmed";
    case "unconfirmed":
      return "unconfirmed, still open";
    case "pending":
      if (state === "confirm-pending") return "pending, not yet delivered";
      return kind === "alert" && state === "cancel-pending" ? "cancel pending" : "request pending";
    case "refused":
      return `${state.startsWith("no-") ? "refused" : "last request refused"}. Call the dispatcher`;
  }
}
