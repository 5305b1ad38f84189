// A sensor's warnings and its headline figures.

import { h } from "../dom.js";
import { ago, count, figure, percent } from "../numbers.js";
import { warningTitle } from "../status.js";
import { fixButton } from "./change.js";

export function warningNotices(id, definition, { status, warnings }, changed) {
  return warnings.map(({ code, message, fix }) =>
    h("div.notice", { "data-status": status }, h("h3", warningTitle(code)), h("p", message), fix && fixButton(id, definition, fix, changed)),
  );
}

export function headlineFigures(estimate, definition) {
  const { share_of_ones, log_loss, excitation, eta, effective_count } = estimate.diagnostics;
  const figures = [
    ["Observations", count(estimate.count), "Those that only fill the lags are not counted."],
    effective_count !== null && effective_count < estimate.count && ["Worth", count(Math.round(effective_count)), "Independent observations, as the intervals count them."],
    Boolean(estimate.hysteresis) && ["Deadband", figure(estimate.hysteresis.value), "In the units of y."],
    Boolean(estimate.correlation) && ["Noise correlation", figure(estimate.correlation.value), "From one sample to the next."],
    Boolean(estimate.flips) && ["Flipped bits", `${figure(100 * estimate.flips.value, 2)}%`, "The share that is misreported."],
    ["Updated", ago(estimate.updated_at), estimate.updated_at],
    ["Share of ones", percent(share_of_ones), "Of recent observations. Near 0% or 100% they teach little."],
    ["Log loss", figure(log_loss), "How well each bit was predicted. A coin toss scores 0.693."],
    ["Excitation δ", figure(excitation), "How much the inputs vary, in their weakest direction."],
    eta !== null && ["Rate η", figure(eta), "Above 0.5, the error falls at the full rate."],
    definition.noise.scale === "estimate" && ["Noise σ", figure(estimate.noise_scale)],
    definition.period && ["Period", `${figure(definition.period)} s`, "Between samples."],
    ["Step rule", definition.step.rule],
  ];
  return figures
    .filter(Boolean)
    .map(([name, value, title]) => h("div", { title }, h("dt", name), h("dd", value)));
}
