// Shows the page that the address names: #/, #/new, #/log, #/key or #/sensors/ID.

import { apiKey } from "./api.js";
import { createPage } from "./create/page.js";
import { fleetPage } from "./fleet/page.js";
import { keyPage } from "./key.js";
import { acceptDrops } from "./log/drop.js";
import { logPage } from "./log/page.js";
import { showOutage } from "./poll.js";
import { sensorPage } from "./sensor/page.js";

const main = document.querySelector("main");
let visit = new AbortController();

/** `build` gets `signal`, which aborts when its page is left, and `askForKey`. */
function show(title, build) {
  visit.abort();
  visit = new AbortController();
  showOutage(null);
  document.title = `${title} · thetastream`;
  document.getElementById("key-link").hidden = !apiKey.get();
  main.replaceChildren(build({ signal: visit.signal, askForKey }));
}

function askForKey() {
  show("API key", () => keyPage(route));
  main.querySelector("input").focus();
}

function route() {
  const path = location.hash.slice(1).split("?")[0];
  const id = path.match(/^\/sensors\/([\w.:-]+)$/)?.[1];
  if (id) show(id, (page) => sensorPage(page, id));
  else if (path === "/new") show("New sensor", createPage);
  else if (path === "/log") show("Find the model in a log", logPage);
  else if (path === "/key") show("API key", () => keyPage(() => (location.hash = "#/")));
  else show("Sensors", fleetPage);
}

addEventListener("hashchange", () => {
  route();
  main.tabIndex = -1;
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
acceptDrops();
route();
