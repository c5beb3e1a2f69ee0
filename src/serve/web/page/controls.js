// The token, and a field for each setting that the chosen receiver describes.

import { Field } from "./fields.js";
import { $, ask, sentence, setText } from "./util.js";

/** The usual settings, in their order. The rest are folded away. */
const USUAL = {
  frequency: "Frequency",
  "sample-rate": "Sample rate",
  "linearity-gain": "Gain",
  "auto-gain": "Automatic gain",
  agc: "Automatic gain",
  attenuation: "Attenuation",
  preamp: "Preamplifier",
};
const RARE = {
  ppm: "Clock correction",
  "bias-tee": "Antenna power (bias tee)",
  "keep-running": "Keep running",
  bands: "Bands for channels",
  standby: "Reserve as a standby",
  drain: "Drain for maintenance",
  "converter-offset": "Converter offset",
  "sensitivity-gain": "Gain for weak signals",
  "lna-gain": "LNA gain",
  "mixer-gain": "Mixer gain",
  "vga-gain": "IF gain",
  "lna-agc": "Automatic LNA gain",
  "mixer-agc": "Automatic mixer gain",
  "agc-threshold": "Automatic gain's threshold",
  packing: "Pack samples on USB",
  filter: "Image filter",
};
const WRONG_TOKEN = "This token is wrong.";

const bearer = (token) => ({ Authorization: `Bearer ${token}` });

export class Controls {
  /** Kept in memory only, so closing the page forgets it. */
  #token = null;
  #isOffered = false;
  #receiver = null;
  #askedAt = 0;
  /** What the fields were built for. */
  #described = null;
  #fields = new Map();
  /** When the station last failed to answer about a token, if the message still says so. */
  #silentAt = null;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    $("token").addEventListener("input", () => this.#complain(""));
    $("unlock").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#unlock($("token").value.trim());
    });
    $("lock").addEventListener("click", () => {
      this.#setToken(null);
      $("token").focus();
    });
  }

  /** Takes whether the server wants a token at all, from a state that was asked for at `askedAt`. */
  offer(isOffered, askedAt) {
    if (this.#silentAt !== null && askedAt > this.#silentAt) this.#complain("");
    if (!isOffered && this.#token !== null) {
      this.#token = null;
      this.#complain("The station takes no changes any more, since its server was started without a token.");
    } else if (isOffered && !this.#isOffered) {
      this.#complain("");
    }
    this.#isOffered = isOffered;
  }

  async show(receiver, askedAt) {
    [this.#receiver, this.#askedAt] = [receiver, askedAt];
    const isUnlocked = this.#token !== null;
    $("settings").hidden = !this.#isOffered && !$("token-message").textContent;
    $("unlock").hidden = isUnlocked;
    $("lock").hidden = !isUnlocked;
    $("controls").hidden = !isUnlocked || !receiver;
    const identity = $("controls").hidden ? null : JSON.stringify([receiver.serial, receiver.firmware, Object.keys(receiver.settings)]);
    if (this.#described !== identity) {
      this.#described = identity;
      this.#build(null, {});
      if (identity === null) return;
      const descriptions = await ask(`api/receivers/${receiver.serial}/settings`).catch(() => null);
      if (this.#described !== identity) return;
      if (descriptions) this.#build(receiver.serial, descriptions);
      else this.#described = null;
    }
    const { settings, "setting-warnings": warnings } = this.#receiver ?? {};
    for (const [key, field] of this.#fields) field.show(settings[key], warnings[key] ?? "", this.#askedAt);
  }

  #complain(text, isAboutSilence = false) {
    setText($("token-message"), text);
    this.#silentAt = isAboutSilence ? performance.now() : null;
  }

  async #unlock(token) {
    this.#complain("");
    // A header cannot carry other characters, and no token has them.
    if (!/^[ -~]+$/.test(token)) return this.#complain(WRONG_TOKEN);
    try {
      await ask("api/token", { headers: bearer(token) });
    } catch (error) {
      if (!error.status) return this.#complain(`${error.message} Try again when it is back.`, true);
      return this.#complain(error.status === 401 ? WRONG_TOKEN : `${sentence(error.message)}.`);
    }
    $("token").value = "";
    this.#setToken(token);
    $("lock").focus();
  }

  #setToken(token) {
    this.#token = token;
    this.show(this.#receiver, this.#askedAt);
  }

  #build(serial, descriptions) {
    const keys = Object.keys(descriptions).sort((a, b) => descriptions[a].order - descriptions[b].order);
    const field = (key) => new Field(key, USUAL[key] ?? RARE[key] ?? key, descriptions[key], (value) => this.#send(serial, key, value));
    this.#fields = new Map(keys.map((key) => [key, field(key)]));
    const nodes = (some) => some.map((key) => this.#fields.get(key).node);
    $("fields").replaceChildren(...nodes(Object.keys(USUAL).filter((key) => this.#fields.has(key))));
    $("rare-fields").replaceChildren(...nodes(keys.filter((key) => !(key in USUAL))));
  }

  async #send(serial, key, value) {
    const headers = { ...bearer(this.#token), "Content-Type": "application/json" };
    try {
      await ask(`api/receivers/${serial}/settings`, { method: "POST", headers, body: JSON.stringify({ [key]: value }) });
    } catch (error) {
      if (error.status === 401 && this.#token !== null) {
        this.#setToken(null);
        this.#complain("Nothing was changed, because the station no longer accepts this token. Enter the new one.");
        $("token").focus();
      }
      throw error;
    } finally {
      // After the field has noted that it is done, or it would take the new state for an old one.
      setTimeout(this.#onChange);
    }
  }
}
