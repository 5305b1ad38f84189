// One button for each status and each warning that occurs, with how many sensors have it.

import { h } from "../dom.js";
import { count } from "../numbers.js";
import { STATUSES, WARNINGS, mark, statusName, warningTitle } from "../status.js";

/** The counts of these sensors, in the shape of those that the service gives for the fleet. */
export function countsOf(sensors) {
  const [statuses, warnings] = [{}, {}];
  for (const sensor of sensors) {
    statuses[sensor.status] = (statuses[sensor.status] ?? 0) + 1;
    for (const code of new Set(sensor.warnings)) warnings[code] = (warnings[code] ?? 0) + 1;
  }
  return { total: sensors.length, statuses, warnings };
}

export function fleetFilters(choose) {
  const statuses = buttons("Filter by status", ["", ...Object.keys(STATUSES)], {
    label: (status) => (status ? [mark(status), statusName(status)] : "All"),
    press: (status) => choose(status ? { status } : { status, warning: "" }),
  });
  const warnings = buttons("Filter by warning", Object.keys(WARNINGS), {
    label: warningTitle,
    press: (code, isPressed) => choose({ warning: isPressed ? "" : code }),
  });

  function update(counts, view) {
    statuses.update({ "": counts.total, ...counts.statuses }, view.status);
    warnings.update(counts.warnings, view.warning);
  }

  return { statuses: statuses.element, warnings: warnings.element, update };
}

function buttons(name, values, { label, press }) {
  const filters = values.map((value) => {
    const tally = h("span.muted.number");
    const onclick = () => press(value, button.ariaPressed === "true");
    const button = h("button.button", { onclick }, label(value), " ", tally);
    return { value, tally, button };
  });
  const all = filters.map(({ button }) => button);
  const element = h("div.row.filters", { role: "group", "aria-label": name, hidden: true }, all);

  function update(counts, chosen) {
    for (const { value, tally, button } of filters) {
      tally.textContent = count(counts[value] ?? 0);
      button.ariaPressed = value === chosen;
      button.hidden = Boolean(value) && !counts[value] && value !== chosen;
    }
    element.hidden = all.every((button) => button.hidden);
  }

  return { element, update };
}
