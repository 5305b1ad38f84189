// What a sensor with `control` advises its gateway to apply next.

import { request, sensorPath } from "../api.js";
import { fill, h } from "../dom.js";
import { called, reading } from "../numbers.js";
import { mark } from "../status.js";

/** Each mode's name, and the status whose colour and shape it takes. */
const MODES = {
  searching: ["Searching", "converging"],
  learning: ["Learning", "converging"],
  done: ["Done", "converged"],
  holding: ["Holding", "converged"],
  at_limit: ["At its limit", "caution"],
  paused: ["Paused", "waiting"],
  out_of_limits: ["No switch within the limits", "unreliable"],
  stuck: ["Output is stuck", "unreliable"],
};

/** Null for a sensor that does not control. */
export function adviceCard(id, { control, output }) {
  if (!control) return null;
  const [low, high] = control.limits;
  const state = h("span");
  const value = h("p.reading");
  const message = h("p");
  const place = h("span");

  async function update() {
    const next = await request(sensorPath(id, "/next-input"), { method: "POST", body: {} });
    const [name, status] = MODES[next.mode] ?? [next.mode, "waiting"];
    fill(state, h("span.badge", { "data-status": status }, mark(status), name));
    fill(value, `${called(next.input)} = ${reading(next.value, 5)}`);
    fill(message, next.message);
    place.style.left = `${(100 * (next.value - low)) / (high - low)}%`;
  }

  const watched = output.name === "s" ? "the output" : called(output.name);
  const offset = control.target ? `${reading(Math.abs(control.target))} ${control.target > 0 ? "above" : "below"} the threshold` : "at the threshold";
  const goal = control.goal === "learn" ? `find where ${watched} switches in few trials` : `hold the hidden output ${offset}`;
  const step = control.max_step ? `, in steps of at most ${reading(control.max_step)}` : "";
  const hint = `The goal is to ${goal}${step}. The service moves nothing: your gateway applies the "next" in each acknowledgement.`;
  const scale = h("div.limits", h("span.hint.number", reading(low)), h("div.track", place), h("span.hint.number", reading(high)));
  const heading = h("div.row", h("h2", "Apply next"), state);
  return { element: h("section.card.stack.tight", { "aria-label": "Advice" }, heading, h("div.row.apart", value, scale), message, h("p.hint", hint)), update };
}
