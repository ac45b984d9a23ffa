// Reads from the daemon. Paths are relative, so the page also works behind a proxy.

/** The daemon answered, with this cause. Any other error means that it did not. */
export class Refusal extends Error {}

export const jobPath = (job) => `look/jobs/${encodeURIComponent(job)}`;

export async function read(path) {
  // A page opened as http://user:token@host may not fetch paths relative to that.
  const response = await fetch(new URL(path, location.origin + location.pathname));
  const content = JSON.parse(await response.text(), revive);
  if (!response.ok) throw new Refusal(content.error);
  return content;
}

function revive(key, value) {
  if (typeof value?.float64 !== "string") return value;
  const letters = atob(value.float64);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}
