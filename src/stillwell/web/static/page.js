// Asks for the status every second, and says at once when no answer comes.

import { followStation } from "./history.js";
import { showNow, showVerdict } from "./now.js";
import { byId, duration, seconds, station, when } from "./words.js";

const PAUSE_MS = 1000;
const PATIENCE_MS = 3000;

let status = null;
// By the browser's clock. Only its differences are used, since it need not agree with the station's.
let answeredAt = 0;
let isLost = false;

function showAge() {
  if (!status) return;
  const silence = (Date.now() - answeredAt) / 1000;
  const good = Object.values(status.sensors).map((sensor) => sensor.last_good).filter(Boolean).map(seconds);
  const age = Math.max(status.now - Math.max(...good), 0) + silence;
  const reading = good.length ? `Last reading ${duration(age)} ago` : "No reading yet";
  byId("age").textContent = `${reading} · ${when(seconds(status.time), "second")} ${station.zone}`;
}

function showLost() {
  isLost = true;
  document.body.classList.add("lost");
  document.title = `No connection · ${status?.station ?? "Stillwell"}`;
  const since = status ? `The figures below are old, from ${when(seconds(status.time), "day", "second")}. ` : "";
  showVerdict("lost", [`${since}Check the network, and that Stillwell is running. This page keeps trying.`]);
}

function show() {
  station.zone = status.timezone;
  station.layout = status.layout;
  // A daemon whose recorder hangs still answers, with its last figures.
  document.body.classList.toggle("lost", status.is_hung);
  const state = { ok: "", attention: "Attention · ", failure: "Failure · " }[status.health.state];
  document.title = `${state}${status.station} · Stillwell`;
  byId("station").textContent = [status.station, status.layout.site].filter(Boolean).join(" · ");
  byId("about").textContent = `Stillwell ${status.version}, ${status.kernel} kernel`;
  showVerdict(status.health.state, status.health.reasons);
  showNow(status);
  showAge();
  followStation(status.now, isLost);
  isLost = false;
}

async function refresh() {
  try {
    const answer = await fetch("now.json", { signal: AbortSignal.timeout(PATIENCE_MS) });
    status = await answer.json();
    answeredAt = Date.now();
    show();
  } catch (error) {
    console.warn(error);
    showLost();
  }
  setTimeout(refresh, PAUSE_MS);
}

// A phone that wakes must not show its old figures as new, even for a moment.
document.addEventListener("visibilitychange", () => {
  if (status && Date.now() - answeredAt > PAUSE_MS + PATIENCE_MS) document.body.classList.add("lost");
  showAge();
});
setInterval(showAge, 1000);
refresh();
