// The optional part of the form: threshold, noise, step rule and memory.

import { checkbox, field, foldedFields, numberInput, select } from "../controls.js";
import { h } from "../dom.js";

const NOISES = [
  ["gaussian", "Gaussian"],
  ["logistic", "Logistic"],
  ["laplace", "Laplace"],
];
const RULES = [
  ["newton", "newton"],
  ["adaptive", "adaptive"],
  ["constant", "constant"],
  ["normalized", "normalized"],
];

/** The number in a field, or undefined if it is empty or not in use. */
export function numberIn(input) {
  return input.disabled || input.value === "" ? undefined : input.valueAsNumber;
}

export function modelOptions() {
  const threshold = numberInput({ placeholder: "0" });
  const kind = select(NOISES);
  const scale = numberInput({ placeholder: "1", min: 0 });
  const correlation = checkbox("Estimate the noise's correlation");
  const flips = checkbox("Estimate flipped bits");
  const estimated = ({ input }) => (input.checked ? "estimate" : undefined);
  const rule = select(RULES);
  const beta = numberInput({ required: true, disabled: true, min: 0 });
  const betaField = field("Gain β", beta, "Too small a gain converges slowly.");
  const memory = numberInput({ placeholder: "Never forget", min: 10 });
  betaField.hidden = true;
  rule.addEventListener("change", () => {
    beta.disabled = betaField.hidden = !["constant", "normalized"].includes(rule.value);
  });

  const element = foldedFields(
    "More options",
    h(
      "div.fields",
      field("Threshold", threshold, "The hidden output's level at which the sensor switches."),
      field("Noise", kind, "Other laws can be given as JSON."),
      field("Noise scale", scale, "If it is a guess, θ is relative to that guess."),
      field("Memory", memory, "Follow a drifting system over this many observations."),
      field("Step rule", rule, "Keep newton, which needs no tuning."),
      betaField,
      correlation.element,
      flips.element,
    ),
  );

  const read = () => ({
    threshold: numberIn(threshold),
    noise: { kind: kind.value, scale: numberIn(scale), correlation: estimated(correlation), flips: estimated(flips) },
    step: { rule: rule.value, beta: numberIn(beta) },
    memory: numberIn(memory),
  });
  return { element, read };
}
