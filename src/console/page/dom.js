// Drawing. Text from elsewhere only ever becomes a text node.

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} [within]
 */
export function typed(selector, type, within = document) {
  const element = within.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`the page has no ${selector}`);
  return element;
}

/** @type {(selector: string, within?: ParentNode) => HTMLElement} */
export const find = (selector, within) => typed(selector, HTMLElement, within);

/** @param {string} selector */
export const input = (selector) => typed(selector, HTMLInputElement);

/**
 * Leaves unchanged text alone, so that a selection lasts and a screen reader stays quiet.
 * @param {string} selector
 * @param {string | null} text
 * @param {ParentNode} [within]
 */
export function write(selector, text, within) {
  const element = find(selector, within);
  if (element.textContent !== (text ?? "")) element.textContent = text;
  return element;
}

/** @typedef {"good" | "wait" | "warn" | "bad" | "alarm"} Tone */

/** @type {(row: HTMLElement, tone: Tone, text: string) => void} */
export function mark(row, tone, text) {
  write(".mark", text, row).dataset.tone = tone;
}

/**
 * Makes a list show `items`. A row stays the same element for as long as its key is there.
 * @template T
 * @param {HTMLElement} list
 * @param {string} template
 * @param {T[]} items
 * @param {(item: T, index: number) => string} keyOf
 * @param {(row: HTMLElement, item: T) => void} fill
 */
export function draw(list, template, items, keyOf, fill) {
  const focused = document.activeElement;
  const wanted = new Map(items.map((item, index) => [keyOf(item, index), item]));
  /** @type {Map<string, HTMLElement>} */
  const rows = new Map();
  for (const row of [...list.children]) {
    const key = row.getAttribute("data-key") ?? "";
    if (row instanceof HTMLElement && wanted.has(key)) rows.set(key, row);
    else row.remove();
  }
  const { content } = typed(template, HTMLTemplateElement);
  let place = list.firstElementChild;
  for (const [key, item] of wanted) {
    const row = rows.get(key) ?? find("li", document.importNode(content, true));
    row.dataset.key = key;
    fill(row, item);
    if (row === place) place = row.nextElementSibling;
    else list.insertBefore(row, place);
  }
  if (focused instanceof HTMLElement && focused !== document.activeElement) {
    focused.focus({ preventScroll: true });
  }
}

/** An MCPTT ID without its scheme. @param {string} id */
export const short = (id) => id.replace(/^sips?:/, "");

/** The time in the browser's zone, with the day unless that is today. @param {number} ms */
export function clock(ms, withFraction = false) {
  const date = new Date(ms);
  const fractionalSecondDigits = withFraction ? 3 : undefined;
  const time = date.toLocaleTimeString("en-GB", {
    hour: "2-digit",
    minute: "2-digit",
    second: "2-digit",
    fractionalSecondDigits,
  });
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? time : `${date.toLocaleDateString("sv")} ${time}`;
}

/** @param {number} ms */
export function duration(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const minutes = Math.floor(seconds / 60);
  if (minutes === 0) return `${seconds} s`;
  return minutes < 60
    ? `${minutes} min ${seconds % 60} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
