// The token, and a control for each setting that the selected receiver describes.

import { $, ask, element, hertz } from "./util.js";

/** Ranges of more steps are typed, not slid. */
const MOST_SLIDER_STEPS = 32;

/** A value as `airspyctl set` would take it. */
function spell(value, { type, unit }) {
  if (Array.isArray(value)) return value.map((band) => band.map((end) => hertz(end)).join(" to ")).join(", ") || "none";
  if (type === "s" || !unit) return String(value);
  return value > 0 && ["Hz", "S/s"].includes(unit) ? hertz(value, unit) : `${value} ${unit}`;
}

/** An input for a setting, how to read it, and how to make it show a value. */
function makeInput(description) {
  const { type, minimum, maximum, unused } = description;
  const choices = description.choices?.concat(description["unlisted-choices"] ?? []);
  if (type === "b") {
    const input = element("input", { type: "checkbox" });
    return { input, read: () => input.checked, show: (value) => (input.checked = value) };
  }
  if (choices) {
    const options = choices.map((choice) => element("option", { value: choice }, spell(choice, description)));
    const input = element("select", {}, ...options);
    return { input, read: () => input.value, show: (value) => (input.value = value) };
  }
  if (type === "i" && maximum - minimum <= MOST_SLIDER_STEPS) {
    const [input, output] = [element("input", { type: "range", min: minimum, max: maximum }), element("span", {})];
    input.addEventListener("input", () => (output.textContent = input.value));
    const show = (value) => {
      input.value = value;
      output.textContent = value === unused ? "off" : value;
    };
    return { input, output, read: () => input.value, show };
  }
  const input = element("input", { type: "text", spellcheck: false });
  return { input, read: () => input.value, show: (value) => (input.value = spell(value, description)) };
}

export class Controls {
  /** Kept in memory only, so closing the page forgets it. */
  #token = null;
  #isOffered = false;
  #receiver = null;
  /** What the fields were built for. */
  #described = null;
  #fields = new Map();

  constructor() {
    const input = $("token");
    input.addEventListener("input", () => input.setCustomValidity(""));
    $("unlock").addEventListener("submit", async (event) => {
      event.preventDefault();
      const token = input.value.trim();
      try {
        await ask("api/token", { headers: { Authorization: `Bearer ${token}` } });
        input.value = "";
        this.#setToken(token);
        $("lock").focus();
      } catch (error) {
        input.setCustomValidity(error.message);
        input.reportValidity();
      }
    });
    $("lock").addEventListener("click", () => {
      this.#setToken(null);
      input.focus();
    });
  }

  /** Whether the server takes a token at all. */
  offer(isOffered) {
    this.#isOffered = isOffered;
    $("unlock").hidden = !isOffered || this.#token !== null;
    $("lock").hidden = !isOffered || this.#token === null;
  }

  async show(receiver) {
    this.#receiver = receiver;
    $("controls").hidden = !receiver || this.#token === null;
    if ($("controls").hidden) return;
    const identity = JSON.stringify([receiver.serial, receiver.firmware, Object.keys(receiver.settings)]);
    if (this.#described !== identity) {
      this.#described = identity;
      this.#build(receiver.serial, {});
      const descriptions = await ask(`api/receivers/${receiver.serial}/settings`).catch(() => null);
      if (this.#described !== identity) return;
      if (descriptions) this.#build(receiver.serial, descriptions);
      else this.#described = null;
    }
    for (const [key, field] of this.#fields) {
      const value = receiver.settings[key];
      if (!field.isBeingEdited && value !== undefined && JSON.stringify(value) !== field.shown) {
        field.show(value);
        field.shown = JSON.stringify(value);
      }
    }
  }

  #setToken(token) {
    this.#token = token;
    this.offer(this.#isOffered);
    this.show(this.#receiver);
  }

  #build(serial, descriptions) {
    this.#fields.clear();
    const inOrder = Object.entries(descriptions).sort(([, a], [, b]) => a.order - b.order);
    const rows = inOrder.map(([key, description]) => {
      const field = makeInput(description);
      const { input } = field;
      this.#fields.set(key, field);
      input.id = `set-${key}`;
      input.setAttribute("aria-describedby", `help-${key}`);
      input.addEventListener("input", () => (field.isBeingEdited = true));
      input.addEventListener("blur", () => (field.isBeingEdited = false));
      input.addEventListener("change", async () => {
        await this.#send(serial, key, field.read());
        // Whatever became of it, the field goes back to showing what the receiver has.
        Object.assign(field, { isBeingEdited: false, shown: null });
      });
      const label = element("label", { htmlFor: input.id }, key, field.output ?? "");
      const help = element("small", { id: `help-${key}` }, description.help);
      if (input.type !== "checkbox") return element("div", {}, label, input, help);
      label.append(input);
      return element("div", {}, label, help);
    });
    $("fields").replaceChildren(...rows);
  }

  async #send(serial, key, value) {
    const headers = { Authorization: `Bearer ${this.#token}`, "Content-Type": "application/json" };
    try {
      await ask(`api/receivers/${serial}/settings`, { method: "POST", headers, body: JSON.stringify({ [key]: value }) });
      Object.assign($("controls-message"), { textContent: `${key} is set.`, className: "good" });
    } catch (error) {
      Object.assign($("controls-message"), { textContent: error.message, className: "bad" });
      if (error.status === 401) this.#setToken(null);
    }
  }
}
