// The switch points of the sensors in view. Each costs the service more than a line of the list,
// so they are asked for one at a time, and only for rows that are shown and have changed.

import { request, sensorPath } from "../api.js";
import { h } from "../dom.js";
import { called, margin95, measured, plusMinus } from "../numbers.js";

/** While a sensor's status stays the same, its switch point is asked for no more often. */
const FRESH_MS = 10_000;

/** `arrived` is called whenever there is a new one. */
export function switchPoints(arrived) {
  const known = new Map();
  let wanted = [];
  let busy = false;
  const standing = ({ status, warnings, names }) => JSON.stringify([status, warnings, names]);

  function current(sensor) {
    const entry = known.get(sensor.sensor);
    return entry?.standing === standing(sensor) ? entry : null;
  }

  function isDue(sensor) {
    const entry = current(sensor);
    return sensor.count > 0 && (!entry || (entry.updated !== sensor.updated_at && performance.now() - entry.asked > FRESH_MS));
  }

  async function want(sensors) {
    wanted = sensors;
    if (busy) return;
    busy = true;
    for (let sensor; (sensor = wanted.find(isDue)); ) {
      const answer = await request(sensorPath(sensor.sensor, "/answer")).catch(() => null);
      if (!answer) break; // The list itself reports a failure, and asks again at its next refresh.
      known.set(sensor.sensor, { answer, standing: standing(sensor), updated: sensor.updated_at, asked: performance.now() });
      arrived();
    }
    busy = false;
  }

  return { want, cell: (sensor) => describe(current(sensor)?.answer) };
}

function describe(answer) {
  const point = answer?.switch_point;
  if (!point) return null;
  if (answer.trust !== "firm") return h("span.hint", { title: answer.sentence }, answer.trust === "none" ? "Cannot say" : "Provisional");
  const ends = [point.to_one, point.to_zero].filter(Boolean).sort((a, b) => a.value - b.value);
  const margin = margin95(Math.max(...[point, ...ends].map(({ stderr }) => stderr)));
  const shown = ({ value }) => h("span.number", measured(value, margin));
  const figures = ends.length > 1 ? [shown(ends[0]), " and ", shown(ends[1])] : [shown(point), h("span.hint", plusMinus(point.value, margin))];
  return h("div.switch-point", { title: answer.sentence }, figures, h("div.hint", called(point.input)));
}
