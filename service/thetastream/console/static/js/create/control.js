// The part of the form for a sensor that advises what to apply next.

import { field, foldedFields, numberInput, select, textInput } from "../controls.js";
import { h } from "../dom.js";
import { numberIn } from "./model.js";

const GOALS = [
  ["", "Give no advice"],
  ["learn", "Find the switch point"],
  ["hold", "Hold it there"],
];

export function controlOptions() {
  const goal = select(GOALS);
  const input = textInput({ required: true, maxlength: 128 });
  const [low, high] = [numberInput({ required: true }), numberInput({ required: true })];
  const maxStep = numberInput({ placeholder: "Any", min: 0 });
  const target = numberInput({ placeholder: "0" });

  function offer() {
    for (const control of [input, low, high, maxStep]) control.disabled = !goal.value;
    target.disabled = goal.value !== "hold";
  }

  goal.addEventListener("change", offer);
  offer();
  const element = foldedFields(
    "Control",
    h("p.hint", "Each acknowledgement then says what value to apply next. Your gateway applies it."),
    h(
      "div.fields",
      field("Goal", goal),
      field("Input to move", input, "One of the inputs above."),
      field("Target", target, "How far above its threshold to hold the hidden output."),
    ),
    h("div.fields", field("Lowest value", low), field("Highest value", high), field("Largest step", maxStep)),
  );
  const settings = () => ({
    input: input.value.trim(),
    goal: goal.value,
    target: numberIn(target),
    limits: [numberIn(low), numberIn(high)],
    max_step: numberIn(maxStep),
  });
  return { element, read: () => (goal.value ? settings() : undefined) };
}
