// The curl command that sends a sensor one observation.

import { apiKey, sensorPath } from "../api.js";
import { button } from "../controls.js";
import { h } from "../dom.js";

/** One word for a POSIX shell, whatever it contains. */
const quoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

function exampleObservation({ dimension, inputs, output, when = [] }) {
  const signals = dimension
    ? [["phi", Array(dimension).fill(1)]]
    : inputs.map(({ name }) => [name, 1]);
  const conditions = when.map(({ name, min, max }) => [name, min ?? max]);
  const reading = [output.cut ?? 1].flat()[0];
  return Object.fromEntries([...signals, ...conditions, [output.name, reading]]);
}

function curlCommand(id, definition) {
  const url = new URL(sensorPath(id, "/observations"), document.baseURI);
  const lines = [
    `curl ${quoted(url.href)}`,
    apiKey.get() && '-H "Authorization: Bearer $THETASTREAM_API_KEY"',
    "-H 'Content-Type: application/json'",
    `-d ${quoted(JSON.stringify(exampleObservation(definition)))}`,
  ];
  return lines.filter(Boolean).join(" \\\n  ");
}

export function feedCard(id, definition) {
  const command = h("pre", curlCommand(id, definition));
  const copied = h("span.hint", { role: "status" });
  const longestLag = Math.max(0, ...definition.inputs.flatMap(({ lags }) => lags));
  const advice = [
    "Put your own readings in place of these values. An array sends many at once.",
    longestLag > 0 && `Counting starts at observation ${longestLag + 1}, once the lags are filled.`,
    definition.period && "Add each reading's time, or it is given the time of its arrival.",
    apiKey.get() && "Set THETASTREAM_API_KEY to a write or admin key first.",
  ];

  async function copy() {
    try {
      await navigator.clipboard.writeText(command.textContent);
      copied.textContent = "Copied";
    } catch {
      // Browsers keep the clipboard from pages that are served over plain HTTP.
      getSelection().selectAllChildren(command);
      copied.textContent = "Selected: now copy it";
    }
  }

  return h(
    "details.card",
    h("summary", "Send observations"),
    h(
      "div.stack.tight",
      h("p.muted", advice.filter(Boolean).join(" ")),
      command,
      h("div.row", button("Copy command", copy), copied),
    ),
  );
}
