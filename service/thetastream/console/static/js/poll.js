// Keeping a page fresh without loading the service.

import { ApiError } from "./api.js";
import { fill, h } from "./dom.js";

/** A slow answer stretches the pause, so one tab takes at most a tenth of a worker's time. */
const REST_PER_WORK = 9;
const RETRY_MS = 2000;

/**
 * Call `refresh` until `page.signal` aborts, never twice at once and not in a hidden tab.
 * An outage gets the banner, a missing key the key page, and every ApiError goes to `failed`.
 * Returns a function that asks for a refresh at once.
 */
export function poll(page, { every, refresh, failed }) {
  let timer;
  let busy = false;
  let wanted = false;

  async function attempt() {
    const started = performance.now();
    try {
      await refresh();
      if (!page.signal.aborted) showOutage(null);
      return Math.max(every, REST_PER_WORK * (performance.now() - started));
    } catch (error) {
      if (!(error instanceof ApiError)) reportError(error);
      else if (!page.signal.aborted) explain(error);
      return RETRY_MS;
    }
  }

  function explain(error) {
    showOutage(error.passing ? error : null);
    if (error.status === 401) page.askForKey();
    else failed(error);
  }

  async function run() {
    clearTimeout(timer);
    wanted = busy;
    if (busy || page.signal.aborted) return;
    busy = true;
    const pause = await attempt();
    busy = false;
    timer = setTimeout(runIfSeen, wanted ? 0 : pause);
  }

  const runIfSeen = () => document.hidden || run();
  document.addEventListener("visibilitychange", runIfSeen, { signal: page.signal });
  run();
  return run;
}

export function showOutage(error) {
  const banner = document.getElementById("outage");
  if (!error) return fill(banner);
  const cause = error.message.replace(/^./, (first) => first.toUpperCase()).replace(/\.?$/, ".");
  fill(banner, h("strong", cause), " Nothing below is live. Trying again…");
}
