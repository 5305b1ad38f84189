// Entering and forgetting the API key.

import { apiKey, request } from "./api.js";
import { button, checkbox, field, openDialog, textInput } from "./controls.js";
import { h } from "./dom.js";

/** Ask for a key over the current page, which keeps what has been typed into it. */
export function keyDialog(done) {
  const close = () => dialog.close();
  const finish = () => {
    close();
    done();
  };
  const dialog = openDialog("API key", keyPage(finish, button("Cancel", close)));
}

/** The key form. `done` is called once a key has been accepted or forgotten. */
export function keyPage(done, cancel = null) {
  const secret = textInput({ type: "password", required: true, pattern: "[ -~]+" });
  const remember = checkbox("Remember on this device");
  const problem = h("p.notice", { role: "alert" });

  async function submit(event) {
    event.preventDefault();
    const key = secret.value.trim();
    try {
      await request("v1/sensors?limit=1", { key });
    } catch (error) {
      problem.textContent = error.status === 401 ? "That key was not accepted." : error.message;
      return;
    }
    apiKey.set(key, remember.input.checked);
    done();
  }

  function forget() {
    apiKey.forget();
    done();
  }

  return h(
    "form.card.stack.narrow",
    { onsubmit: submit },
    h("h1", "Enter an API key"),
    h("p.muted", "A read key shows everything. Creating, resetting and deleting need an admin key."),
    field("API key", secret, "The secret alone, without the role and colon before it."),
    remember.element,
    problem,
    h(
      "div.row",
      h("button.button.primary", "Use this key"),
      cancel ?? (apiKey.get() && button("Forget the current key", forget)),
    ),
  );
}
