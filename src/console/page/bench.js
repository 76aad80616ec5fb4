// The buttons of a loopback radio.

import { explain, get, post } from "./api.js";
import { find, input, typed, write } from "./dom.js";

/** @import {Bench} from "./api.js" */

const radio = typed("#bench-radio", HTMLSelectElement);
const talkgroup = input("#bench-talkgroup");

/** Where the PTT key is held down. @type {?ReturnType<typeof chosen>} */
let keyed = null;

const route = () => `api/v1/loopback/${encodeURIComponent(radio.value)}`;

const chosen = () => ({
  route: route(),
  unit: input("#bench-unit").valueAsNumber,
  talkgroup: talkgroup.value ? talkgroup.valueAsNumber : null,
});

/** Gives whether the gateway took it. @param {string} type */
async function send(type, { route, ...address } = chosen()) {
  if (type !== "talk_end" && !typed("#bench-form", HTMLFormElement).reportValidity()) return false;
  try {
    await post(`${route}/events`, { type, ...address });
    write("#bench-error", "");
    return true;
  } catch (error) {
    write("#bench-error", explain(error));
    return false;
  }
}

find("#bench-alarm").onclick = () => send("alarm");
find("#bench-cancel").onclick = () => send("cancel");
find("#bench-ptt").onclick = async () => {
  const where = keyed ?? chosen();
  if (await send(keyed ? "talk_end" : "talk_start", where)) keyed = keyed ? null : where;
  write("#bench-ptt", keyed ? "Release PTT" : "Press PTT").classList.toggle("primary", !!keyed);
};

/** @param {Bench[]} benches */
export async function updateBench(benches) {
  find("#bench").hidden = benches.length === 0;
  if (benches.length === 0) return;
  const names = benches.map((bench) => bench.name);
  if (`${names}` !== `${[...radio.options].map((option) => option.value)}`) {
    radio.replaceChildren(...names.map((name) => new Option(name, name)));
    const suggest = () => {
      talkgroup.value = `${benches[radio.selectedIndex]?.talkgroup ?? ""}`;
    };
    radio.onchange = suggest;
    suggest();
  }
  /** @type {{type: string, unit: number}[]} */
  const commands = await get(`${route()}/commands`).catch(() => []);
  const told = commands.slice(-3).map(({ type, unit }) => `${type} ${unit}`);
  write("#bench-told", told.length ? `Last sent to the radios: ${told.join(", ")}` : "");
}
