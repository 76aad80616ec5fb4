// Signs in, and asks the gateway for its state each second.

import { get, pause, Refusal, refresh, token } from "./api.js";
import { updateBench } from "./bench.js";
import { clock, draw, find, input, mark, short, write } from "./dom.js";
import { updateHistory } from "./history.js";
import { drawIncidents } from "./incidents.js";
import { openLadder, updateLadder, warnInLadder } from "./ladder.js";

/** @import {Group, Listing, Overview} from "./api.js" */

const INTERVAL_MS = 1000;
const MAX_ROWS = 500;

/** How many rows are asked for. */
const rows = { incidents: 20, groups: 10 };

/** When the gateway last answered, by the browser's clock. @type {?number} */
let heardAt = null;
let openCount = 0;

function takeTokenFromLink() {
  const given = /^#token=(.+)/.exec(location.hash)?.[1];
  if (!given) return;
  token.set(new URLSearchParams(`t=${given.replaceAll("+", "%2B")}`).get("t") ?? "");
  history.replaceState(null, "", location.pathname);
  refresh();
}

/** @param {string} error */
function signOut(error) {
  token.forget();
  heardAt = null;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  for (const part of ["#main", "#live", "#lost", "#sign-out"]) find(part).hidden = true;
  find("#sign-in").hidden = false;
  write("#sign-in-error", error);
  input("#token").focus();
  document.title = "Sign in · iwf";
}

function showLost() {
  const text =
    heardAt === null
      ? "The gateway does not answer. Trying again."
      : `Connection lost. What you see is from ${clock(heardAt)} and may be wrong: new emergencies do not show. Trying again.`;
  write("#lost", text).hidden = false;
  warnInLadder(text);
  find("#live").hidden = true;
  find("#main").classList.add("stale");
  write("#incidents-title", `Emergencies unknown (${openCount} at last contact)`).classList.remove(
    "mark",
  );
  document.title = "Connection lost · iwf";
}

/** @param {Overview} overview */
function show(overview) {
  const { incidents, groups, now_ms: now } = overview;
  heardAt = Date.now();
  openCount = incidents.total;
  for (const part of ["#main", "#live", "#sign-out"]) find(part).hidden = false;
  for (const part of ["#sign-in", "#lost"]) find(part).hidden = true;
  find("#main").classList.remove("stale");
  write("#identity", short(overview.identity));

  const title = `${openCount ? openCount.toLocaleString("en") : "No"} open ${openCount === 1 ? "emergency" : "emergencies"}`;
  const heading = write("#incidents-title", title);
  heading.classList.toggle("mark", openCount === 0);
  heading.dataset.tone = "good";
  document.title = `${openCount ? "▲ " : ""}${title} · iwf`;
  drawIncidents(incidents.rows, now);
  showCount("incidents", incidents, input("#find-incident"));
  draw(
    find("#groups"),
    "#group",
    groups.rows,
    (group) => group.id,
    (row, group) => fillGroup(row, group, now),
  );
  showCount("groups", groups, input("#find-group"));
  showLinks(overview);
}

/** @param {keyof rows} name @param {Listing<unknown>} listing @param {HTMLInputElement} search */
function showCount(name, { total, matching, rows: shown }, search) {
  const hint = shown.length === MAX_ROWS ? " Search to find the others." : "";
  write(
    `#${name}-count`,
    shown.length < total ? `Showing ${shown.length} of ${total.toLocaleString("en")}.${hint}` : "",
  );
  find(`#${name}-more`).hidden = shown.length === Math.min(matching, MAX_ROWS);
  search.hidden = total <= 5 && !search.value && search !== document.activeElement;
}

/** @param {HTMLElement} row @param {Group} group @param {number} now */
function fillGroup(row, group, now) {
  const affiliation = group.affiliation?.state ?? "affiliated";
  write(".name", short(group.id), row);
  if (group.emergency !== "no-emergency") mark(row, "alarm", "Emergency");
  else if (group.has_alert) mark(row, "alarm", "Alert");
  else if (group.imminent_peril !== "no-imminent-peril") mark(row, "warn", "Imminent peril");
  else if (affiliation === "affiliating") mark(row, "wait", "Affiliating");
  else mark(row, "bad", affiliation === "affiliated" ? "" : "Not affiliated");
  const talker = group.talker && `${group.talker_alias ?? short(group.talker)} is talking`;
  const activity = talker ?? (group.in_call ? "Call up" : (group.affiliation?.reason ?? "No call"));
  write(".activity", activity, row).classList.toggle("quiet", !talker);
  find(".messages", row).onclick = () => openLadder(group.id, now - 600_000, null);
}

/** @param {Overview} overview */
function showLinks({ radios, peers, degraded_reason: degraded }) {
  const links = [
    ...radios.map((link) => ({ ...link, role: "radio system" })),
    ...peers.map((link) => ({ ...link, role: "SIP peer" })),
  ];
  draw(
    find("#links"),
    "#link",
    links,
    (link) => link.role + link.name,
    (row, link) => {
      write(".name", link.name, row);
      write(".role", link.role, row);
      write(".reason", link.reason, row);
      mark(row, link.up ? "good" : "bad", link.up ? "Up" : "Down");
    },
  );
  const troubles = links
    .filter((link) => !link.up)
    .map((link) => `The ${link.role} ${link.name} is down.`);
  if (degraded) troubles.push(`The store is degraded: ${degraded}.`);
  write("#trouble", troubles.join("\n")).hidden = troubles.length === 0;
}

/** The side panels. A slow disk must not hold up the emergencies, so nothing waits for these. */
let isUpdatingPanels = false;

/** @param {Overview} overview */
async function updatePanels({ benches }) {
  if (isUpdatingPanels) return;
  isUpdatingPanels = true;
  await Promise.allSettled([updateHistory(), updateLadder(), updateBench(benches)]);
  isUpdatingPanels = false;
}

async function update() {
  const search = {
    find_incident: input("#find-incident").value,
    find_group: input("#find-group").value,
  };
  try {
    /** @type {Overview} */
    const overview = await get("page/overview", { ...rows, ...search });
    if (token.get() === null) return;
    show(overview);
    updatePanels(overview);
  } catch (error) {
    if (error instanceof Refusal && error.status === 401)
      signOut("The gateway does not take this token.");
    else showLost();
  }
}

find("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  token.set(input("#token").value);
  input("#token").value = "";
  refresh();
};
find("#sign-out").onclick = () => signOut("");
find("#find-incident").oninput = refresh;
find("#find-group").oninput = refresh;
for (const name of /** @type {const} */ (["incidents", "groups"])) {
  find(`#${name}-more`).onclick = () => {
    rows[name] += 50;
    refresh();
  };
}
addEventListener("hashchange", takeTokenFromLink);
document.addEventListener("visibilitychange", refresh);

takeTokenFromLink();
if (token.get() === null) signOut("");
for (;;) {
  const next = pause(INTERVAL_MS);
  if (token.get() !== null) await update();
  await next;
}
