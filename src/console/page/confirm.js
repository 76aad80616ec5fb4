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
    text: `The gateway asks the MCPTT side to end all that this unit raised on ${short(group)}, as if the radio had cancelled. It stays listed until that is confirmed. Be sure that the caller is safe.`,
    button: "Send the cancel",
    needsReason: false,
    async act() {
      const reply = await post("api/v1/cancel", { user, group, force: force.checked });
      const outcome = reply.outcome === "pending" ? "passed to the MCPTT side" : reply.outcome;
      return `Cancel for ${who}: ${outcome}${reply.reason ? ` (${reply.reason})` : ""}.`;
    },
  });
}

/** @param {Incident} incident @param {string} who */
export function close({ user, group }, who) {
  const what = user ? `what ${who} raised` : "everything that is open, for every user,";
  ask({
    title: "Close at this gateway only?",
    text: `The gateway forgets ${what} on ${short(group)}. No cancel is sent, so the MCPTT side may still show it, and what is not yet delivered never will be. Use this only when a cancel cannot be confirmed.`,
    button: "Close it here",
    needsReason: true,
    async act() {
      await post("api/v1/close", { user, group, reason: reason.value });
      return `Closed here for ${user ? who : short(group)}, unconfirmed by the MCPTT side.`;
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
