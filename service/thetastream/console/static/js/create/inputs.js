// The list of named inputs in the form.

import { button, checkbox, field, select, textInput } from "../controls.js";
import { h } from "../dom.js";

const MOST_LAGS = 1024;
const RESPONSES = [
  ["", "At these lags"],
  ["1", "Learn: first order"],
  ["2", "Learn: second order"],
];

/** "0-2, 5" is [0, 1, 2, 5]. Null if the text is no such list. */
function parseLags(text) {
  const lags = [];
  for (const part of text.trim().replace(/\s*-\s*/g, "-").split(/[\s,]+/)) {
    const [, first, last = first] = part.match(/^(\d+)(?:-(\d+))?$/) ?? [];
    const length = last - first + 1;
    if (!(length >= 1 && length <= MOST_LAGS)) return null;
    lags.push(...Array.from({ length }, (_, i) => Number(first) + i));
  }
  return lags;
}

export function inputList() {
  const rows = new Set();
  const list = h("div.stack.tight");
  const add = button("Add an input", () => addRow().focus());

  function addRow() {
    const name = textInput({ required: true, maxlength: 128 });
    const lags = textInput({ value: "0", required: true });
    lags.addEventListener("input", () => {
      lags.setCustomValidity(parseLags(lags.value) ? "" : "Write lags as 0, 1, 2 or as 0-2.");
    });
    const hold = checkbox("Hold");
    const order = select(RESPONSES);
    order.addEventListener("change", () => (lags.disabled = Boolean(order.value)));
    const timing = () => (order.value ? { dynamics: { order: Number(order.value) } } : { lags: parseLags(lags.value) });
    const read = () => ({ name: name.value.trim(), ...timing(), hold: hold.input.checked });
    const remove = button("Remove", () => {
      rows.delete(read);
      row.remove();
      add.focus();
    });
    const row = h("div.input-row", field("Input name", name), field("Lags", lags), field("Response", order), hold.element, remove);
    rows.add(read);
    list.append(row);
    return name;
  }

  addRow();
  const hint =
    "Lags are delays in samples, such as 0-3 for an effect that takes time to arrive. " +
    "Or let the sensor learn the delay and the time constant. " +
    "Hold reuses an input's last value when an observation lacks it.";
  return {
    element: h("div.stack.tight", list, h("p.hint", hint), h("div", add)),
    read: () => [...rows].map((read) => read()),
  };
}
