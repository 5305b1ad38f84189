// The table of sensors. Rows are updated in place, so a refresh does not disturb the reader.

import { fill, h } from "../dom.js";
import { ago, count, margin95, measured, plusMinus } from "../numbers.js";
import { STATUSES, badge, warningTitle } from "../status.js";
import { switchPoints } from "./switch-points.js";

const THETAS_SHOWN = 2;
const names = new Intl.Collator("en", { numeric: true });
const severity = (sensor) => Object.keys(STATUSES).indexOf(sensor.status);
const changed = (sensor) => Date.parse(sensor.updated_at) || 0;

const COLUMNS = {
  sensor: {
    title: "Sensor",
    order: (a, b) => names.compare(a.sensor, b.sensor),
    cell: ({ sensor }) => h("a", { href: `#/sensors/${sensor}` }, sensor),
  },
  status: { title: "Status", order: (a, b) => severity(a) - severity(b), cell: statusCell },
  switch: { title: "Switch point", cell: (sensor, points) => points.cell(sensor) },
  theta: { title: "Estimate, with 95% margin", cell: thetaCell },
  count: {
    title: "Observations",
    order: (a, b) => (a.count ?? 0) - (b.count ?? 0),
    cell: countCell,
  },
  updated: {
    title: "Updated",
    order: (a, b) => changed(a) - changed(b),
    cell: (sensor) => ago(sensor.updated_at),
  },
};

/** `sort` is a column's name, with "-" before it for descending order. */
export function sorted(sensors, sort) {
  const order = COLUMNS[sort.replace("-", "")]?.order ?? COLUMNS.sensor.order;
  const sign = sort.startsWith("-") ? -1 : 1;
  return [...sensors].sort((a, b) => sign * order(a, b) || COLUMNS.sensor.order(a, b));
}

export function fleetTable(sortBy) {
  const columns = Object.entries(COLUMNS);
  const heads = columns.map(([name, { title, order }]) => {
    const label = order ? h("button", { onclick: () => sortBy(name) }, title) : title;
    return h(`th.${name}`, { scope: "col" }, label);
  });
  const body = h("tbody");
  const table = h("table.fleet", h("caption.unseen", "Sensors"), h("thead", h("tr", heads)), body);
  const cell = ([name]) => (name === "sensor" ? h("th", { scope: "row" }) : h(`td.${name}`));
  const points = switchPoints(draw);
  let sensors = [];

  function update(shown, sort) {
    columns.forEach(([name], j) => {
      heads[j].ariaSort = { [name]: "ascending", [`-${name}`]: "descending" }[sort] ?? null;
    });
    sensors = shown;
    draw();
    points.want(shown);
  }

  function draw() {
    while (body.rows.length > sensors.length) body.deleteRow(-1);
    sensors.forEach((sensor, i) => {
      const row = body.rows[i] ?? body.appendChild(h("tr", columns.map(cell)));
      columns.forEach(([, column], j) => fill(row.cells[j], column.cell(sensor, points)));
    });
  }

  return { element: h("div.card.flush", table), update };
}

function statusCell({ status, warnings }) {
  return [badge(status), ...(warnings ?? []).map((code) => h("p.hint", warningTitle(code)))];
}

function countCell(sensor) {
  if (sensor.error) return null;
  return [count(sensor.count), h("span.unit", sensor.count === 1 ? " observation" : " observations")];
}

function thetaCell({ error, count, names, theta, stderr }) {
  if (error) return h("p.hint", error);
  if (!count) return h("span.muted", "No observations yet");
  const shown = names.slice(0, THETAS_SHOWN).map((name, j) => {
    const margin = margin95(stderr?.[j]);
    const doubt = margin !== null && h("span.hint", plusMinus(theta[j], margin));
    const value = h("span.number", measured(theta[j], margin));
    return h("div", value, doubt, h("div.hint", { title: name }, name));
  });
  const more = names.length - shown.length;
  return h("div.thetas", shown, more > 0 && h("span.hint", { title: `${more} more` }, `+${more}`));
}
