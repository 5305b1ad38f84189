// Statuses and warnings in plain words.

import { h } from "./dom.js";

/** Worst first. */
export const STATUSES = {
  unreadable: "Its stored state cannot be read.",
  unreliable: "Do not rely on this estimate until the warnings below are dealt with.",
  caution: "The estimate may be usable, but read the warnings below first.",
  waiting: "Too few observations have come to judge the estimate.",
  converging: "The estimate is still settling. More observations will narrow it.",
  tracking: "The estimate follows the recent observations, and forgets old ones.",
  converged: "The estimate has settled, and nothing speaks against it.",
};

export const WARNINGS = {
  weak_excitation: "Inputs vary too little",
  saturated_output: "Output is stuck",
  slow_rate: "Gain is too low",
  step_capped: "Step is capped",
  drift: "System seems to drift",
  correlated_residuals: "Too short to measure the noise",
  unidentifiable_scale: "Noise size cannot be found",
  outlier: "An input read a wild value",
  separation: "Switch is too sharp to measure",
  misfit: "Predictions do not match",
  hysteresis: "Switch has a deadband",
  feedback: "An input reacts to the output",
  irregular_sampling: "Samples are not evenly spaced",
  stale_input: "A signal is missing",
  mixed_qos: "Inputs and output may be mispaired",
};

export const warningTitle = (code) => WARNINGS[code] ?? code;
export const statusName = (status) => status[0].toUpperCase() + status.slice(1);
export const mark = (status) => h("span.mark", { "data-status": status });

export function badge(status) {
  return h("span.badge", { "data-status": status }, mark(status), statusName(status));
}
