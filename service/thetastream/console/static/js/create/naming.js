// What every form that creates a sensor has: its id, and the notice of a refusal.

import { button, textInput } from "../controls.js";
import { fill, h } from "../dom.js";
import { keyDialog } from "../key.js";

export const ID_RULE = "Letters, digits and the signs _ . : - only";

export function idInput(value) {
  const pattern = "(?!\\.\\.?$)[\\w.:\\-]+";
  return textInput({ value, required: true, maxlength: 128, pattern, title: ID_RULE, placeholder: "o2-bank1" });
}

/** `retry` is called once a better key has been entered. */
export function creationNotice(retry) {
  const element = h("div.notice.row.apart", { role: "alert" });
  const enterKey = button("Enter an admin key", () => keyDialog(retry));

  function show(error) {
    const needsKey = error?.status === 401 || error?.status === 403;
    fill(element, needsKey ? ["Creating a sensor needs an admin key.", enterKey] : error?.message);
  }

  return { element, show };
}
