// Making a live sensor of what was found in a log.

import { ApiError, request, sensorPath } from "../api.js";
import { field } from "../controls.js";
import { creationNotice, idInput } from "../create/naming.js";
import { fill, h } from "../dom.js";
import { percent } from "../numbers.js";

/** A message has at most this many values, which the service takes without delaying others. */
const VALUES_AT_ONCE = 20_000;
const PRODUCER = "console-log";
const RETRIES = 5;

export function liveForm(page, fileName, { definition, observations }) {
  const id = idInput(fileName.replace(/(\.\w+)+$/, "").replace(/[^\w.:-]+/g, "-").replace(/^[.-]+/, "").slice(0, 128) || "sensor");
  const create = h("button.button.primary", "Make it a live sensor");
  const progress = h("span.hint", { role: "status" });
  const problem = creationNotice(() => form.requestSubmit());
  /** The sensor that this form has made, so that a second try goes on with it. */
  let made = null;

  async function submit(event) {
    event.preventDefault();
    const sensor = id.value;
    create.disabled = true;
    problem.show(null);
    try {
      if (made !== sensor) await refuseIfTaken(sensor);
      await request(sensorPath(sensor), { method: "PUT", body: definition });
      made = sensor;
      await sendRows(sensor, observations, (share) => fill(progress, `Sending the log: ${percent(share)}`));
      if (!page.signal.aborted) location.hash = `#/sensors/${sensor}`;
    } catch (error) {
      problem.show(error);
      fill(progress, made === sensor && "The sensor has only part of the log. Try again to send the rest.");
    }
    create.disabled = false;
  }

  const hint = h("p.muted", "The sensor starts from this log, and goes on learning from what you send it.");
  const form = h("form.card.stack.tight", { onsubmit: submit }, h("div.row.live", field("Sensor id", id), create, hint), progress, problem.element);
  return form;
}

async function refuseIfTaken(sensor) {
  const isTaken = await request(sensorPath(sensor)).catch((error) => (error.status === 404 ? false : Promise.reject(error)));
  if (isTaken) throw new ApiError(409, `There is a sensor named ${sensor} already. Choose another id.`);
}

/** The rows are numbered, so none counts twice if it is sent again. */
async function sendRows(sensor, observations, progress) {
  const columns = Object.entries(observations);
  const rows = columns[0][1].length;
  let size = Math.ceil(VALUES_AT_ONCE / columns.length);
  for (let sent = 0, failures = 0; sent < rows; ) {
    const body = Object.fromEntries(columns.map(([name, values]) => [name, values.slice(sent, sent + size)]));
    try {
      await request(sensorPath(sensor, `/observations?producer=${PRODUCER}&seq=${sent}`), { method: "POST", body });
      [sent, failures] = [Math.min(sent + size, rows), 0];
      progress(sent / rows);
    } catch (error) {
      if (error.status === 413 && size > 1) size = Math.ceil(size / 2);
      else if (error.passing && ++failures <= RETRIES) await new Promise((resume) => setTimeout(resume, 1000 * failures));
      else throw error;
    }
  }
}
