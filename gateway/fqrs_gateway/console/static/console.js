// Local times, the overview's updates, and the wait for a result. Every page also works without it.

const UPDATE_MS = 2000;
const WAIT_MS = 400;
const TIMEOUT_MS = 15000;

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const get = (path) => fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });

for (const element of document.querySelectorAll("time")) {
  // Swedish dates are written as in ISO 8601.
  element.textContent = new Date(element.dateTime).toLocaleString("sv-SE", { dateStyle: "short", timeStyle: "short" });
  element.title = element.dateTime;
}

async function update(state) {
  try {
    const response = await get("/console/state");
    if (response.status === 401) location.reload();
    // The gateway escaped this markup, as it does every page.
    if (response.ok) state.innerHTML = await response.text();
    return response.ok;
  } catch {
    return false;
  }
}

async function keepUpdating(state) {
  for (;;) {
    await pause(UPDATE_MS);
    if (document.hidden || !document.getElementById("live").checked) continue;
    const fresh = await update(state);
    document.getElementById("stale").hidden = fresh;
    state.classList.toggle("stale", !fresh);
  }
}

async function awaitResult() {
  const ecgId = location.pathname.split("/").pop().split(".")[0];
  while ((await get(`/v1/ecgs/${ecgId}?wait_s=10`).catch(() => ({ status: 202 }))).status === 202) await pause(WAIT_MS);
  location.reload();
}

const state = document.getElementById("state");
if (state) keepUpdating(state);
if (document.getElementById("waiting")) awaitResult();

// The days of a filter are the reader's own.
const zone = document.getElementById("zone");
if (zone) zone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;

// A file dropped on any page is scored. Left alone, the browser would open it.
addEventListener("dragover", (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
addEventListener("drop", async (event) => {
  const files = [...event.dataTransfer.files];
  if (!files.length) return;
  event.preventDefault();
  if ("takesFiles" in document.body.dataset) (await import("./score.js")).score(files);
});
