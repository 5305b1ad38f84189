// Requests to the service. Paths are relative, so the console also works under a proxy's prefix.

const KEY_ITEM = "thetastream-key";
const TIMEOUT_MS = 20_000;

/** A refusal by the service, or status 0 when it did not answer. */
export class ApiError extends Error {
  constructor(status, message, code) {
    super(message);
    this.status = status;
    this.code = code;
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
export async function request(path, { method = "GET", body, key = apiKey.get(), raw = false, timeout = TIMEOUT_MS } = {}) {
  const headers = {};
  if (key) headers.Authorization = `Bearer ${key}`;
  if (body !== undefined) headers["Content-Type"] = "application/json";
  let response, text;
  try {
    response = await fetch(path, {
      method,
      headers,
      body: typeof body === "string" ? body : JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.timeout(timeout),
    });
    if (raw && response.ok) return await response.blob();
    text = await response.text();
  } catch {
    throw new ApiError(0, "The service does not answer");
  }
  if (!response.ok) throw refusal(response, text);
  return text ? JSON.parse(text) : null;
}

function refusal(response, text) {
  const isProblem = response.headers.get("Content-Type")?.includes("json");
  const { detail, code } = isProblem ? JSON.parse(text) : {};
  return new ApiError(response.status, detail || `The service answered ${response.status}`, code);
}
