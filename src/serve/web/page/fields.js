// A field for one setting. It shows the receiver's value unless the visitor is changing it, and has its own message.

import { element, hertz, sentence, setText } from "./util.js";

/** Ranges of more steps are typed, not slid. */
const MOST_SLIDER_STEPS = 32;
/** A finger that has gone so many pixels sideways means to slide. */
const SLIDE_DISTANCE = 12;
const CONFIRMATION_MS = 3000;

/** A value as `airspyctl set` would take it. */
function spell(value, { type, unit }) {
  if (Array.isArray(value)) return value.map((band) => band.map((end) => hertz(end)).join(" to ")).join(", ") || "none";
  if (type === "s" || !unit) return String(value);
  return ["Hz", "S/s"].includes(unit) ? hertz(value, unit) : `${value} ${unit}`;
}

/** A browser moves a slider to wherever a finger lands, even one that is only scrolling. This undoes that. */
function ignoreScrolling(input) {
  let touch = null;
  input.addEventListener("pointerdown", ({ pointerType, clientX, clientY }) => {
    touch = pointerType === "mouse" ? null : { clientX, clientY, value: input.value, isSliding: false };
  });
  input.addEventListener("pointermove", ({ clientX, clientY }) => {
    if (!touch) return;
    const sideways = Math.abs(clientX - touch.clientX);
    touch.isSliding ||= sideways > SLIDE_DISTANCE && sideways > 2 * Math.abs(clientY - touch.clientY);
  });
  input.addEventListener("pointercancel", () => touch && (touch.isSliding = false));
  for (const type of ["input", "change"]) {
    input.addEventListener(type, (event) => {
      if (!touch || touch.isSliding) return;
      input.value = touch.value;
      event.stopImmediatePropagation();
    });
  }
  // The browser's last event comes after these.
  for (const type of ["touchend", "touchcancel", "keydown"]) input.addEventListener(type, () => setTimeout(() => (touch = null)));
}

function slider({ minimum, maximum, unused }, label) {
  const input = element("input", { type: "range", min: minimum, max: maximum });
  const output = element("span", { className: "figures" });
  ignoreScrolling(input);
  const showOwn = () => (output.textContent = input.ariaValueText = input.value);
  input.addEventListener("input", showOwn);
  const stepper = (text, word, step) => {
    const button = element("button", { type: "button", ariaLabel: `${label}: one step ${word}`, tabIndex: -1 }, text);
    button.addEventListener("click", () => {
      input.stepUp(step);
      for (const type of ["input", "change"]) input.dispatchEvent(new Event(type));
    });
    return button;
  };
  const show = (value) => {
    input.value = value;
    output.textContent = input.ariaValueText = value === unused ? "not in use" : value;
  };
  const widget = element("div", { className: "slider" }, stepper("−", "down", -1), input, stepper("+", "up", 1));
  return { input, widget, output, read: () => input.value, show };
}

/** An input for a setting, how to read it, and how to make it show a value. */
function makeInput(description, label) {
  const { type, minimum, maximum } = description;
  const choices = description.choices?.concat(description["unlisted-choices"] ?? []);
  if (type === "b") {
    const input = element("input", { type: "checkbox" });
    return { input, read: () => input.checked, show: (value) => (input.checked = value) };
  }
  if (choices) {
    const input = element("select", {}, ...choices.map((choice) => element("option", { value: choice }, spell(choice, description))));
    return { input, read: () => input.value, show: (value) => (input.value = value) };
  }
  if (type === "i" && maximum - minimum <= MOST_SLIDER_STEPS) return slider(description, label);
  const input = element("input", { type: "text", spellcheck: false, autocapitalize: "off", enterKeyHint: "done" });
  return { input, read: () => input.value, show: (value) => (input.value = spell(value, description)) };
}

export class Field {
  #control;
  #send;
  #message;
  /** The receiver's value, and the warning that it has no effect. */
  #value;
  #warning = "";
  #isBeingEdited = false;
  #isSending = false;
  #hasMoreToSend = false;
  /** A state that was asked for before this time may have an older value. */
  #sentAt = 0;
  /** What came of the last change: null, `{ isSet: true }` or `{ error }`. */
  #outcome = null;

  /** `send` sets a value, or throws. */
  constructor(key, label, description, send) {
    [this.#control, this.#send] = [makeInput(description, label), send];
    const { input, widget = input, output } = this.#control;
    input.id = `set-${key}`;
    input.setAttribute("aria-describedby", `message-${key} help-${key}`);
    input.addEventListener("input", () => this.#edit());
    input.addEventListener("change", () => this.#commit());
    input.addEventListener("keydown", (event) => {
      if (event.key === "Escape") this.#revert();
      // The same text makes no second change, though the cause of its refusal may have gone.
      else if (event.key === "Enter" && this.#outcome?.error) this.#commit();
    });
    // An edit that ends where it began makes no change either.
    input.addEventListener("blur", () => (this.#isBeingEdited &&= Boolean(this.#outcome?.error)));
    if (input.type === "range") input.addEventListener("pointerup", () => (this.#isBeingEdited = false));
    this.#message = element("p", { id: `message-${key}`, className: "message", role: "status" });
    const isSwitch = input.type === "checkbox";
    const title = element("label", { htmlFor: input.id }, label, output, isSwitch && input);
    const help = element("small", { id: `help-${key}` }, `${sentence(description.help)} (`, element("code", {}, key), ")");
    this.node = element("div", {}, title, !isSwitch && widget, this.#message, help);
  }

  /** Takes the receiver's value from a state that was asked for at `askedAt`. */
  show(value, warning, askedAt) {
    if (this.#isSending || askedAt < this.#sentAt) return;
    const isNew = JSON.stringify(value) !== JSON.stringify(this.#value);
    [this.#value, this.#warning] = [value, warning];
    // Somebody else has set it, or the station answers again: either way the complaint is about the past.
    const error = this.#outcome?.error;
    if (error && (isNew || !error.status)) [this.#outcome, this.#isBeingEdited] = [null, false];
    if (!this.#isBeingEdited && (isNew || document.activeElement !== this.#control.input || this.#sentAt > 0)) {
      this.#control.show(value);
      this.#sentAt = 0;
    }
    this.#showMessage();
  }

  #edit() {
    [this.#isBeingEdited, this.#outcome] = [true, null];
    this.#showMessage();
  }

  #revert() {
    [this.#isBeingEdited, this.#outcome] = [false, null];
    this.#control.show(this.#value);
    this.#showMessage();
  }

  /** Changes go one at a time and in order, and the last one always goes. */
  async #commit() {
    const isTyped = this.#control.input.type === "text";
    if (isTyped && !this.#isBeingEdited) return;
    [this.#isBeingEdited, this.#hasMoreToSend] = [false, true];
    if (this.#isSending) return;
    this.#isSending = true;
    while (this.#hasMoreToSend) {
      this.#hasMoreToSend = false;
      this.#outcome = await this.#send(this.#control.read()).then(() => ({ isSet: true }), (error) => ({ error }));
    }
    [this.#isSending, this.#sentAt] = [false, performance.now()];
    const outcome = this.#outcome;
    // What was typed stays, so that it can be mended. Any other control goes back to the receiver's value.
    if (outcome.error && isTyped) this.#isBeingEdited = true;
    else if (outcome.error) this.#control.show(this.#value);
    if (outcome.isSet || !isTyped) {
      setTimeout(() => this.#forget(outcome), outcome.isSet ? CONFIRMATION_MS : 5 * CONFIRMATION_MS);
    }
    this.#showMessage();
  }

  #forget(outcome) {
    if (this.#outcome === outcome) this.#outcome = null;
    this.#showMessage();
  }

  #showMessage() {
    const { error, isSet } = this.#outcome ?? {};
    const [text, tone] =
      error ? [error.status ? `Not changed: ${error.message}` : `${error.message} The change may not have been made.`, "bad"]
      : this.#warning ? [this.#warning, isSet ? "warn" : "quiet"]
      : [isSet ? "Set." : "", "good"];
    setText(this.#message, text);
    this.#message.className = `message ${tone}`;
    this.#control.input.ariaInvalid = Boolean(error?.status === 400);
  }
}
