// Requests to the service. Paths are relative, so the console also works under a proxy's prefix.

const KEY_ITEM = "thetastream-key";
const TIMEOUT_MS = 20_000;
const BUSY_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 4000;

/** A refusal by the service, or status 0 when it did not answer. */
export class ApiError extends Error {
  constructor(status, message, { code, choices = [] } = {}) {
    super(message);
    this.status = status;
    this.code = code;
    this.choices = choices;
  }

  get passing() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

export const apiKey = {
  get: () => sessionStorage.getItem(KEY_ITEM) ?? localStorage.getItem(KEY_ITEM),
  set(key, remember) {
    this.forget();
    (remember ? localStorage : sessionStorage).setItem(KEY_ITEM, key);
  },
  forget() {
    sessionStorage.removeItem(KEY_ITEM);
    localStorage.removeItem(KEY_ITEM);
  },
};

export function sensorPath(id, rest = "") {
  return `v1/sensors/${encodeURIComponent(id).replaceAll("%3A", ":")}${rest}`;
}

/** The decoded answer, or with `raw` a Blob. `body` is JSON text, or a value to encode. */
export async function request(path, { method = "GET", body, key = apiKey.get(), raw = false } = {}) {
  const headers = body === undefined ? {} : { "Content-Type": "application/json" };
  const sent = typeof body === "string" ? body : JSON.stringify(body);
  const response = await send(path, key, { method, headers, body: sent, signal: AbortSignal.timeout(TIMEOUT_MS) });
  const content = await (raw ? response.blob() : response.text()).catch(silence);
  return raw ? content : content ? JSON.parse(content) : null;
}

/**
 * The result of a long job, such as a search. `progress` is told of each step, and `signal` cancels.
 * A worker runs one job at a time, so this waits for its turn.
 */
export async function runJob(path, { body, signal, progress }) {
  const headers = { Accept: "application/x-ndjson", "Content-Type": "application/octet-stream" };
  for (let tries = 0; ; tries++) {
    try {
      return await lastLine(await send(path, apiKey.get(), { method: "POST", headers, body, signal }), progress);
    } catch (error) {
      if (error.code !== "overloaded" || signal.aborted) throw error;
      if (tries) progress("Waiting for another search to end");
      await new Promise((resume) => setTimeout(resume, Math.min(BUSY_PAUSE_MS * 2 ** tries, LONGEST_PAUSE_MS)));
    }
  }
}

async function lastLine(response, progress) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ; ) {
    const { value, done } = await reader.read().catch(silence);
    if (done) silence();
    const lines = value.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop();
    for (const line of lines.map((text) => JSON.parse(text))) {
      if (line.problem) throw new ApiError(line.problem.status, line.problem.detail, line.problem);
      if (line.result) return line.result;
      progress(line.progress);
    }
  }
}

async function send(path, key, { headers, ...options }) {
  const authorised = key ? { ...headers, Authorization: `Bearer ${key}` } : headers;
  const response = await fetch(path, { ...options, headers: authorised, cache: "no-store" }).catch(silence);
  if (response.ok) return response;
  const isProblem = response.headers.get("Content-Type")?.includes("json");
  const problem = isProblem ? await response.json().catch(silence) : {};
  throw new ApiError(response.status, problem.detail || `The service answered ${response.status}`, problem);
}

function silence() {
  throw new ApiError(0, "The service does not answer");
}
