// The form that creates a sensor. The service is the judge of a definition.

import { request, sensorPath } from "../api.js";
import { checkbox, field, numberInput, segments, textInput } from "../controls.js";
import { h } from "../dom.js";
import { controlOptions } from "./control.js";
import { inputList } from "./inputs.js";
import { modelOptions, numberIn } from "./model.js";
import { ID_RULE, creationNotice, idInput } from "./naming.js";
import { samplingOptions, wordsInput } from "./sampling.js";

const MODES = [
  ["named", "Named inputs"],
  ["ready", "Ready-made φ"],
  ["json", "JSON"],
];

export function createPage(page) {
  const id = idInput();
  const editor = definitionEditor();
  const problem = creationNotice(() => form.requestSubmit());
  const create = h("button.button.primary", "Create sensor");

  async function submit(event) {
    event.preventDefault();
    create.disabled = true;
    try {
      await request(sensorPath(id.value), { method: "PUT", body: editor.read() });
      if (!page.signal.aborted) location.hash = `#/sensors/${id.value}`;
    } catch (error) {
      problem.show(error);
    }
    create.disabled = false;
  }

  // Ask for a key before the form is filled in, rather than after.
  request("v1/sensors?limit=1").catch((error) => {
    if (error.status === 401 && !page.signal.aborted) page.askForKey();
  });

  const form = h(
    "form.stack.narrow",
    { onsubmit: submit },
    h(
      "div.stack.tight",
      h("a.back", { href: "#/" }, "← All sensors"),
      h("h1", "New sensor"),
      h("p.muted", "Say what drives the system, and which signal reports the switch."),
    ),
    h("div.card", field("Sensor id", id, `${ID_RULE}.`)),
    editor.element,
    problem.element,
    h("div.row", create, h("a.button", { href: "#/" }, "Cancel")),
  );
  return form;
}

function definitionEditor() {
  const inputs = inputList();
  const intercept = checkbox("Add an intercept: a constant offset, which most systems have", true);
  const dimension = numberInput({ value: 2, min: 1, step: 1, required: true });
  const output = outputFields();
  const sampling = samplingOptions();
  const control = controlOptions();
  const model = modelOptions();
  const json = h("textarea.mono", { rows: 16, spellcheck: "false", required: true });
  const card = (title, ...parts) => h("section.card.stack", h("h2", title), parts);
  const named = card("Inputs", inputs.element, intercept.element);
  const ready = card("Regressor", field("Dimension", dimension, "How many values each φ has."));
  const outputCard = card("Output", output.element);
  const parts = {
    named: [named, outputCard, sampling.element, control.element, model.element],
    ready: [ready, outputCard, sampling.element, model.element],
    json: [h("div.card", field("Definition", json, "Takes every field that the API does."))],
  };
  let mode = "named";
  let generated = "";
  const shown = h("div.stack", parts[mode]);

  function read() {
    if (mode === "json") return json.value;
    const regressor =
      mode === "named"
        ? { intercept: intercept.input.checked, inputs: inputs.read(), control: control.read() }
        : { dimension: numberIn(dimension) };
    const reported = { ...output.read(), hold: sampling.holdsOutput() };
    return JSON.stringify({ ...regressor, output: reported, ...sampling.read(), ...model.read() }, null, 2);
  }

  function choose(chosen) {
    // The JSON starts from the form, but is never overwritten once it has been edited.
    if (chosen === "json" && json.value === generated) json.value = generated = read();
    mode = chosen;
    shown.replaceChildren(...parts[mode]);
  }

  return { element: [segments("Kind of definition", MODES, mode, choose), shown], read };
}

function outputFields() {
  const name = textInput({ value: "s", required: true, maxlength: 128 });
  const cut = numberInput({ placeholder: "None" });
  const words = wordsInput();
  const invert = checkbox("Invert: tick if 1 means that the hidden output is high");
  const fields = h(
    "div.fields",
    field("Output name", name, "The field that carries the sensor's reading."),
    field("Cut", cut, "For an analogue signal: a value up to this counts as 1."),
    field("Words", words.input, "For states other than on and off, as heat=1, idle=0."),
  );
  return {
    element: h("div.stack.tight", fields, invert.element),
    read: () => ({ name: name.value.trim(), cut: numberIn(cut), invert: invert.input.checked, words: words.read() }),
  };
}
