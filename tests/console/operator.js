// An operator at the console, in headless Chromium. tests/cli/console.rs starts the gateways.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

const { URL: url = "", TOKEN: token = "", ALIAS: alias = "", GATEWAY_PID: pid } = process.env;

const browser = await chromium.launch({
  executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
  args: [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ],
});
const page = await browser.newPage();
/** @type {string[]} */
const faults = [];
page.on("pageerror", (error) => faults.push(error.message));
page.on(
  "console",
  (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()),
);
page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));

/** @param {string} name */
const button = (name) => page.getByRole("button", { name, exact: true });
/** @param {string} text */
const see = (text) => page.getByText(text).first().waitFor();
const focused = () => page.evaluate(() => document.activeElement?.textContent);

/** @param {string} text */
async function signIn(text) {
  await page.getByLabel("Token").fill(text);
  await page.keyboard.press("Enter");
}

try {
  await page.goto(url);
  await signIn("wrong");
  await see("does not take this token");
  await signIn(token);
  await see("No open emergencies");

  assert.ok(await page.getByLabel("Token").isHidden());

  // An alarm appears, with its alias as text.
  await button("Emergency").click();
  await see("Alert: confirmed");
  assert.equal(await page.locator(".who").textContent(), alias);
  await button("Press PTT").click();
  await see(`${alias} is talking`);
  await see("Emergency call: confirmed");
  await button("Release PTT").click();
  assert.equal(await page.locator("main img, main b").count(), 0);

  await page.locator(".incident").getByText("Messages").click();
  await see("MESSAGE alert=true");
  await page.keyboard.press("Escape");

  // Updates leave the focus alone, and Enter twice cancels nothing.
  await button("Cancel for unit…").focus();
  await page.waitForResponse(/overview/);
  await page.waitForResponse(/overview/);
  await page.keyboard.press("Enter");
  assert.equal(await focused(), "Go back");
  await page.keyboard.press("Enter");
  assert.equal(await focused(), "Cancel for unit…");
  for (const key of ["Enter", "Tab", "Enter"]) await page.keyboard.press(key);
  await see("No open emergencies");

  await button("Emergency").click();
  await see("Alert: confirmed");
  await page.setViewportSize({ width: 360, height: 740 });
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  await button("Close here…").click();
  await page.keyboard.type("<i>drill</i>\n");
  await see("No open emergencies");
  await see("closed by an operator: <i>drill</i>");

  // A gateway that hangs is not shown as calm.
  process.kill(Number(pid), "SIGSTOP");
  await see("Connection lost");
  assert.equal(await page.getByText("No open emergencies").count(), 0);
  process.kill(Number(pid), "SIGCONT");
  await see("No open emergencies");

  await button("Sign out").click();
  await page.goto(`${url}#token=${token}`);
  await see("No open emergencies");
  assert.equal(page.url(), url);
  assert.deepEqual(faults, []);
} finally {
  await browser.close();
}
