// The part of the form for devices that report on change, and for times that should not count.

import { checkbox, field, foldedFields, numberInput, textInput } from "../controls.js";
import { h } from "../dom.js";
import { numberIn } from "./model.js";

/** A field for "heat=1, idle=0". */
export function wordsInput() {
  const input = textInput({ placeholder: "None" });
  const pairs = () => input.value.split(",").map((part) => part.split("=").map((side) => side.trim()));
  const isPair = ([word, value, more]) => word && value && Number.isFinite(Number(value)) && more === undefined;
  input.addEventListener("input", () => {
    const valid = !input.value.trim() || pairs().every(isPair);
    input.setCustomValidity(valid ? "" : "Write words as heat=1, idle=0.");
  });
  const read = () => (input.value.trim() ? Object.fromEntries(pairs().map(([w, v]) => [w, Number(v)])) : undefined);
  return { input, read };
}

export function samplingOptions() {
  const period = numberInput({ placeholder: "Each report", min: 0 });
  const maxGap = numberInput({ placeholder: "43200", min: 0 });
  const hold = checkbox("The switch is reported only when it changes");
  const [name, min, max] = [textInput({ placeholder: "Always", maxlength: 128 }), numberInput(), numberInput()];
  hold.input.addEventListener("change", () => (period.required = hold.input.checked));

  const element = foldedFields(
    "Sampling",
    hold.element,
    h(
      "div.fields",
      field("Period", period, "Seconds between samples, by the observations' times."),
      field("Longest silence", maxGap, "Seconds. A longer one is an outage."),
    ),
    h(
      "div.fields",
      field("Count only while", name, "A signal, such as the coolant's temperature."),
      field("is at least", min),
      field("and at most", max),
    ),
    h("p.hint", "An input's range, words and max_age can be given as JSON."),
  );

  const condition = () => ({ name: name.value.trim(), min: numberIn(min), max: numberIn(max) });
  const read = () => ({
    period: numberIn(period),
    max_gap: numberIn(maxGap),
    when: name.value.trim() ? [condition()] : undefined,
  });
  return { element, read, holdsOutput: () => hold.input.checked || undefined };
}
