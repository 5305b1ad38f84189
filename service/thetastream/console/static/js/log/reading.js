// How a log is read: the options of `fit`, and the reader's questions as buttons that set them.

import { button, checkbox, field, numberInput, select, textInput } from "../controls.js";
import { h } from "../dom.js";

const FOUND = ["", "As found"];
const list = (placeholder) => h("textarea", { rows: 1, placeholder, spellcheck: "false" });

/** For each option: its label, its control, and the words of a button that sets it. */
const options = () => ({
  delimiter: ["Separator", select([FOUND, ...["comma", "semicolon", "tab", "space"].map((name) => [name, name])]), (name) => `Split at each ${name}`],
  decimal: ["Decimal mark", select([FOUND, ["point", "point"], ["comma", "comma"]]), (mark) => `It has a decimal ${mark}`],
  header: ["Column names", select([FOUND, ["true", "In the first row"], ["false", "None"]]), () => "The first row is data"],
  skip_lines: ["Lines to skip", numberInput({ min: 0, step: 1, placeholder: "0" }), (count) => `Skip to after line ${count}`],
  encoding: ["Encoding", textInput({ placeholder: "cp1252" }), (name) => `Read it as ${name}`],
  sheet: ["Sheet", textInput(), (name) => `Read the sheet ${name}`],
  missing: ["Means no value", list("-9999"), (text) => `${text} means no value`],
  word: ["Values of words", list("rich=0"), (pair) => pair.replace(/=([^=]*)$/, " means $1")],
  where: ["Only rows where", list("room=hall"), (pair) => `Only rows where ${pair.replace("=", " is ")}`],
  column: ["Names of columns", list("trim=3"), (pair) => pair.replace("=", " is column ")],
  long_columns: ["Time, name and value", textInput({ placeholder: "at,tag,reading" }), (names) => `Read ${names}`],
  long: ["Each row is one reading"],
  newest_first: ["The newest row comes first"],
  index_column: ["Rows start with a label"],
  pad_rows: ["Rows may differ at their end"],
  skip_bad_rows: ["Skip rows that cannot be read"],
});

/** `changed` is called when the log should be read again. */
export function readingForm(changed) {
  const parts = new Map(
    Object.entries(options()).map(([name, [label, control, says]]) => {
      const box = control ? null : checkbox(label);
      return [name, { label, says: says ?? (() => label), control: control ?? box.input, element: box?.element ?? field(label, control) }];
    }),
  );
  const fields = h("div.fields", [...parts.values()].map(({ element }) => element));
  const hint = h("p.hint", "Where a field takes several values, put each on a line of its own.");
  const element = h("details.card", { onchange: changed }, h("summary", "How the log is read"), h("div.stack.tight", fields, hint));

  function valuesOf(control) {
    if (control.type === "checkbox") return control.checked ? ["true"] : [];
    return control.value.split("\n").filter((line) => line.trim());
  }

  function set([name, values]) {
    const { control } = parts.get(name);
    if (control.type === "checkbox") control.checked = true;
    else control.value = control.type === "textarea" ? [...new Set([...valuesOf(control), ...values])].join("\n") : values[0];
  }

  function choiceButton(choice) {
    const entries = Object.entries(choice);
    const blank = entries.find(([, values]) => values.includes(""));
    if (blank) {
      const { label, control } = parts.get(blank[0]);
      return button(`${label}…`, () => {
        element.open = true;
        control.focus();
      });
    }
    const label = entries.flatMap(([name, values]) => values.map(parts.get(name).says)).join(", ");
    return button(label, () => {
      entries.forEach(set);
      changed();
    });
  }

  /** A refusal or a doubt. The buttons take the place of its sentences about flags. */
  function question({ message, choices }, status) {
    const sentences = message.split(/(?<=[.;?]) /);
    const text = choices.length ? sentences.filter((part, i) => !i || !/(^| )--[a-z]/.test(part)).join(" ") : message;
    const said = text.replace(/^[a-z]/, (first) => first.toUpperCase()).replace(/[.;]?$/, ".").replace("?.", "?");
    return h("div.notice", { role: "alert", "data-status": status }, h("p", said), h("div.row.choices", choices.map(choiceButton)));
  }

  const query = () => [...parts].flatMap(([name, { control }]) => valuesOf(control).map((value) => [name, value]));
  return { element, query, question };
}
