// The value of one input at which the sensor switches.

import { ApiError, request, sensorPath } from "../api.js";
import { field, numberInput, select } from "../controls.js";
import { fill, h } from "../dom.js";
import { figure, measured } from "../numbers.js";

/** Null for a sensor that has no input to vary. */
export function switchPointCard(id, definition, names) {
  const signals = definition.dimension ? names : definition.inputs.map(({ name }) => name);
  if (!signals.length) return null;
  const levels = [definition.threshold].flat();
  const input = select(signals.map((name) => [name, name]));
  input.selectedIndex = Math.max(0, signals.findIndex((name) => name !== definition.output.name));
  const threshold = select(levels.map((level) => [level, `${level}`]));
  const others = signals.map((name) => {
    const value = numberInput();
    return { name, value, element: field(name, value) };
  });
  const answer = h("div.stack.tight");
  const doubt = h("p.doubt", { hidden: true }, "The warnings above apply to this value too.");
  let latest = 0;

  function question() {
    const given = others.filter(({ name, value }) => name !== input.value && value.value !== "");
    return {
      input: input.value,
      at: Object.fromEntries(given.map(({ name, value }) => [name, value.valueAsNumber])),
      ...(levels.length > 1 && { threshold: Number(threshold.value) }),
    };
  }

  function update({ warnings }) {
    doubt.hidden = !warnings.length;
    ask();
  }

  async function ask() {
    const turn = ++latest;
    for (const { name, element } of others) element.hidden = name === input.value;
    try {
      const path = sensorPath(id, "/switch-point");
      const point = await request(path, { method: "POST", body: question() });
      if (turn !== latest) return;
      fill(answer, describe(point, definition, levels.length));
      for (const { name, value } of others) value.placeholder = figure(point.at[name], 4);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (turn === latest) fill(answer, h("p.muted", error.message));
    }
  }

  const choices = [
    signals.length > 1 && field("Input", input),
    levels.length > 1 && field("Threshold", threshold),
  ].filter(Boolean);
  const held = h(
    "details",
    h("summary", "Other inputs stand at their mean"),
    h("div.fields", others.map(({ element }) => element)),
  );
  const element = h(
    "section.card.stack",
    { oninput: ask },
    h("h2", "Switch point"),
    answer,
    doubt,
    choices.length > 0 && h("div.fields", choices),
    signals.length > 1 && held,
  );
  return { element, update };
}

function describe({ input, value, ci95, one_when, note, doubt, to_one, to_zero }, definition, levels) {
  if (value === null) return [h("p.muted", "Not known yet."), note && h("p.hint", note)];
  if (doubt) {
    return [
      h("p.doubt", `This switch point cannot be trusted. ${doubt}`),
      h("p.muted", `For what it is worth, the fit puts it near ${input} = ${figure(value)}.`),
    ];
  }
  const outcome = levels > 1 ? "y is usually under the threshold" : meaningOfOne(definition.output);
  const [towards, away] = one_when === "below" ? ["falls", "rises"] : ["rises", "falls"];
  return [
    h("p.reading.large", measured(value, marginOf(ci95)), " ", h("small", input)),
    h("p.hint.number", `95% interval: ${intervalOf(ci95)}`),
    h("p", `With ${input} held ${one_when} ${to_one ? "the deadband" : "this value"}, ${outcome}.`),
    to_one && turn(`As ${input} ${towards}, it switches at`, to_one),
    to_zero && turn(`As ${input} ${away}, it switches back at`, to_zero),
  ];
}

const marginOf = ([low, high]) => (high - low) / 2;
const intervalOf = (ci95) => ci95.map((end) => measured(end, marginOf(ci95))).join(" to ");

function turn(words, { value, ci95 }) {
  return h("p", `${words} ${measured(value, marginOf(ci95))} (${intervalOf(ci95)}).`);
}

function meaningOfOne({ name, cut, invert }) {
  if (cut === null || cut === undefined) return `${name} is usually ${invert ? 0 : 1}`;
  return `${name} is usually ${invert ? `above ${cut}` : `${cut} or less`}`;
}
