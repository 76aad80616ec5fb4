// The operator's two ways to end an emergency. Each says first what it will do.

import { explain, post, Refusal } from "./api.js";
import { clock, find, input, short, typed, write } from "./dom.js";

/** @import {Incident} from "./api.js" */

const dialog = typed("#confirm", HTMLDialogElement);
const reason = input("#confirm-reason");
const force = input("#confirm-force");

find("#confirm-back").onclick = () => dialog.close();

/** @param {Incident} incident @param {string} who */
export function cancel({ user, group }, who) {
  ask({
    title: `Cancel for ${who}?`,
    text: `The gateway asks the MCPTT side to end all that this unit raised on ${short(group)}, as if the radio had cancelled. It stays listed until that is confirmed, unless someone else is in emergency there: then the group stays listed for them. Be sure that the caller is safe.`,
    button: "Send the cancel",
    needsReason: false,
    async act() {
      const reply = await post("api/v1/cancel", { user, group, force: force.checked });
      return `Cancel for ${who}: ${reply.outcome}${reply.reason ? ` (${reply.reason})` : ""}.`;
    },
  });
}

/** @param {Incident} incident @param {string} who */
export function close({ user, group, homed }, who) {
  const what = user ? `what ${who} raised` : "everything that is open, for every user,";
  const words = homed
    ? {
        title: "End it for everyone?",
        text: `This gateway controls ${short(group)}. It ends ${what} for all members, dispatchers included. Be sure that the caller is safe.`,
        button: "End it for everyone",
      }
    : {
        title: "Close at this gateway only?",
        text: `The gateway forgets ${what} on ${short(group)}. No cancel is sent, so the MCPTT side may still show it, and what is not yet delivered never will be. Use this only when a cancel cannot be confirmed.`,
        button: "Close it here",
      };
  ask({
    ...words,
    needsReason: true,
    async act() {
      const reply = await post("api/v1/close", { user, group, reason: reason.value });
      const reach = reply.homed ? "for everyone" : "here only, unconfirmed by the MCPTT side";
      return `${user ? who : short(group)}: closed ${reach}.`;
    },
  });
}

/** @param {{title: string, text: string, button: string, needsReason: boolean, act: () => Promise<string>}} question */
function ask({ title, text, button, needsReason, act }) {
  const form = typed("#confirm-form", HTMLFormElement);
  form.reset();
  write("#confirm-title", title);
  write("#confirm-text", text);
  write("#confirm-do", button);
  write("#confirm-error", "");
  reason.disabled = !needsReason;
  find("#confirm-reason-label").hidden = !needsReason;
  find("#confirm-force-label").hidden = needsReason;
  let isBusy = false;
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    try {
      write("#notice", `${await act()} (${clock(Date.now())})`);
      dialog.close();
    } catch (error) {
      const doubt = error instanceof Refusal ? "" : " It may or may not have done this.";
      write("#confirm-error", explain(error) + doubt);
    }
    isBusy = false;
  };
  dialog.showModal();
  // A stray Enter must not end an emergency.
  (needsReason ? reason : find("#confirm-back")).focus();
}
