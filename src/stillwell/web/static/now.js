// The present: the verdict, each point's state, and the cards.

import { WORDS, advice, amount, between, byId, counted, duration, make, percent, seconds, station, unitFor, update, volume, when } from "./words.js";

// Each state has a sign and a word, beside its colour.
const VERDICTS = {
  ok: { tone: "good", title: "✓ Measuring as it should" },
  attention: { tone: "uncertain", title: "! Needs attention" },
  failure: { tone: "bad", title: "✕ Failure" },
  lost: { tone: "bad", title: "✕ No connection to the station" },
};
// More would push the points off a phone's first screen.
const REASONS_SHOWN = 2;
let shownVerdict = "";

export function showVerdict(state, reasons) {
  const key = JSON.stringify([state, reasons]);
  if (key === shownVerdict) return;
  shownVerdict = key;
  const lines = reasons.map((reason) => make("p", {}, ...advice(reason)));
  const rest = lines.splice(REASONS_SHOWN);
  const more = make("details", {}, make("summary", {}, `${rest.length} more`), ...rest);
  const old = byId("verdict").querySelector("details");
  const hadFocus = old?.contains(document.activeElement);
  more.open = Boolean(old?.open);
  const { tone, title } = VERDICTS[state];
  byId("verdict").replaceChildren(make("div", { class: `verdict ${tone}` }, make("strong", {}, title), ...lines, rest.length && more));
  if (hadFocus) more.firstChild.focus();
}

const toned = (tone, text) => make("span", { class: tone }, text);
const soft = (...parts) => make("div", { class: "soft" }, ...parts);
const pair = (left, right) => make("div", { class: "title" }, left, right);
// Advice goes under its row, at the card's full width.
const row = (label, value, ...notes) =>
  make("div", { class: "row" }, pair(make("span", {}, label), make("span", {}, value)), ...notes.filter(Boolean).map((note) => soft(...advice(note))));
const card = (title, kind, ...rows) => make("section", {}, pair(make("h2", {}, title), toned("soft", kind === title ? "" : kind)), ...rows);
const tile = (name, value, [tone, state], note) =>
  make("li", {}, pair(make("h2", {}, name), toned("value", value)), pair(toned(`state ${tone}`, state), toned("soft", note)));

const isFresh = (stamp, period, status) => status.now - seconds(stamp) < 3 * period + 10;

// A point's record, unless it is too old to be called the present.
const recordOf = (point, status) => (point.record && isFresh(point.record.time, point.interval, status) ? point.record : null);

function readingOf(name, status) {
  const sensor = status.sensors[name];
  return sensor.level ?? sensor.value;
}

function flowText(point, record) {
  if (point.flow_at_least !== null) return `at least ${amount(point.flow_at_least, "flow")}`;
  return record && record.flow !== null ? amount(record.flow, "flow") : "no value";
}

function pointState(point, record, about) {
  const hasFlow = point.flow_at_least !== null || (record && record.flow !== null);
  if (about.spills && point.spilling) return ["bad", hasFlow ? "▲ SPILLING" : "▲ SPILLING, flow not measured"];
  if (!hasFlow) {
    const spill = point.spilling === null ? "spill unknown" : "not spilling";
    return ["bad", about.spills ? `✕ not measured, ${spill}` : "✕ not measured"];
  }
  if (about.spills && point.spilling === null) return ["uncertain", "! spill unknown"];
  let text = about.spills ? "not spilling" : "flowing";
  if (!about.spills && record?.flow === 0) text = "no flow";
  if (record?.flow < 0) text = "flowing backwards";
  return record?.quality === "good" ? ["good", `✓ ${text}`] : ["uncertain", `! ${text}, uncertain`];
}

// What a level means at this kind of point.
function levelText(record, about, status) {
  const words = WORDS[about.kind];
  if (!words.level || !record || record.head === null) return "";
  if (about.kind === "river") return `stage ${amount(readingOf(about.sensor, status), "level")}`;
  if (words.height) return `${words.height.toLowerCase()} ${amount(record.head, "level")}`;
  return `${amount(Math.abs(record.head), "level")} ${record.head >= 0 ? "above" : "below"} the ${words.zero}`;
}

function pointTile(name, point, status) {
  const about = station.layout.points[name];
  const record = recordOf(point, status);
  return tile(name, flowText(point, record), pointState(point, record, about), levelText(record, about, status));
}

function wellTile(name, well, status) {
  const level = readingOf(station.layout.wells[name].sensor, status);
  let state = ["good", `✓ ${well.pumps_running ? counted(well.pumps_running, "pump") : "no pump"} running`];
  if (well.pumps_running === null) state = ["uncertain", "! pumps unknown"];
  if (Object.values(well.pumps).some((pump) => pump.ragging)) state = ["uncertain", `! ragged pump, ${well.pumps_running ?? "unknown number"} running`];
  if (level === null) state = ["bad", "✕ not measured"];
  return tile(name, level === null ? "no value" : `level ${amount(level, "level")}`, state, `inflow ${amount(well.inflow, "flow")}`);
}

function spillsToday(point) {
  const clock = (stamp) => when(seconds(stamp), "minute");
  const open = point.spilling ? "now" : "an unknown time";
  const times = point.spills.map((spill) => `${clock(spill.start)} to ${spill.end ? clock(spill.end) : open}`);
  if (times.length) return row("Spills today", `${duration(point.today.spill_seconds ?? 0)} while measured`, `latest: ${times.join(", ")}`);
  return row("Spills today", point.today.spill_day === null ? "unknown" : "none while measured");
}

function pointCard(name, point, status) {
  const about = station.layout.points[name];
  const record = recordOf(point, status);
  const hasInterval = record && record.flow !== null && record.high !== null && record.high !== record.low;
  const interval = hasInterval && `95\u00a0%: ${between(record.low, record.high, "flow", unitFor("flow", record.flow))}`;
  const remarks = record ? [interval, about.kind !== "meter" && record.regime, ...record.flags] : ["no recent reading"];
  return card(name, WORDS[about.kind].title,
    row("Flow", flowText(point, record), remarks.filter(Boolean).join(" · ")),
    about.velocity && row("Velocity", amount(readingOf(about.velocity, status), "velocity")),
    row("Today", volume(point.today), `measured for ${percent(point.coverage_so_far)} of today so far`),
    about.spills && spillsToday(point),
    row("Total", volume(point.total)));
}

function pumpRow([name, pump]) {
  let state = { true: "running", false: "stopped", null: "unknown" }[pump.running];
  if (pump.ragging) state = toned("uncertain", `! ragged, ${state}`);
  const facts = [pump.capacity === null ? "capacity not yet seen" : `capacity ${amount(pump.capacity, "flow")}`];
  if (pump.usual_capacity !== null) facts.push(`usually ${amount(pump.usual_capacity, "flow")}`);
  if (pump.trend !== null) facts.push(`${pump.trend < 0 ? "down" : "up"} ${percent(Math.abs(pump.trend))} in 30 days`);
  // "At least 0 starts" would say nothing.
  const hasStarts = pump.starts_at_least ? pump.starts_last_hour > 0 : pump.starts_last_hour !== null;
  if (hasStarts) facts.push(`${pump.starts_at_least ? "at least " : ""}${counted(pump.starts_last_hour, "start")} in the last hour`);
  return row(name === "any" ? "Pumps" : `Pump ${name}`, state, facts.join(" · "));
}

function wellCard(name, well) {
  const meaning = (reason) => station.layout.meanings[reason] ?? reason;
  const spill = well.time_to_spill_stopped;
  return card(name, WORDS.well.title,
    row("Inflow", amount(well.inflow, "flow")),
    row("Pumped", amount(well.pumped_flow, "flow"), ...well.reasons.map(meaning)),
    row("Pumped today", volume(well.today), Object.keys(well.today.flags).join(" · ")),
    row("Starts today", String(well.today.starts ?? "unknown")),
    spill !== null && row("If all pumps stopped", spill ? `spills in ${duration(spill)}` : "spills now"),
    ...Object.entries(well.pumps).map(pumpRow));
}

function sensorText(name, status) {
  const measures = status.sensors[name].measures;
  const value = readingOf(name, status);
  if (value === null) return "no value";
  if (measures === "rain") {
    const depth = status.rain[name]?.depth ?? null;
    return depth === null ? "no rain figure yet" : `${amount(depth, "rain")} today, while measured`;
  }
  if (measures !== "contact") return amount(value, measures);
  if (Object.values(station.layout.wells).some((well) => well.pumps.includes(name))) return value ? "running" : "stopped";
  if (station.layout.switches.includes(name)) return value ? "on (wet)" : "off (dry)";
  return value ? "on" : "off";
}

const SIGNS = { good: "✓", uncertain: "!", bad: "✕" };

function sensorRow(name, status) {
  const sensor = status.sensors[name];
  const standing = status.logbook.sensors[name] ?? {};
  const moment = (stamp) => when(seconds(stamp), "day", "minute");
  const facts = [
    ...sensor.flags,
    sensor.quality === "bad" && sensor.last_good && `last good ${moment(sensor.last_good)}`,
    standing.correction && `corrected by ${amount(standing.correction, "level")}`,
    standing.excluded_until && `excluded until ${moment(standing.excluded_until)}`,
    standing.check_due && `check ${standing.check_overdue ? "overdue since" : "due"} ${when(seconds(standing.check_due), "date")}`,
  ];
  const value = toned(sensor.quality, `${SIGNS[sensor.quality]} ${sensorText(name, status)}`);
  return row(name, value, facts.filter(Boolean).join(" · "), sensor.detail);
}

function deliveryCard(status) {
  const state = (isWell, text) => toned(isWell ? "good" : "bad", `${isWell ? "✓" : "✕"} ${text}`);
  const { bytes, days_of_room: room, alarms } = status.journal;
  return card("Delivery", "",
    ...Object.entries(status.publishers).map(([name, link]) =>
      row(name, state(link.connected, link.connected ? "connected" : "not connected"), `backlog: ${counted(link.backlog, "cycle")}`, link.problem)),
    ...Object.entries(status.outputs).map(([name, output]) =>
      row(name, state(output.working, output.working ? "working" : "not working"), output.problem)),
    row("Journal", bytes === null ? "unknown" : `${(bytes / 1e6).toFixed(1)} MB`, room !== null && `room for ${Math.floor(room)} days of outage`, ...alarms));
}

const ALARM_STATES = { true: ["bad", "▲ raised"], false: ["good", "✓ clear"], null: ["uncertain", "! unknown"] };

function alarmRow(name, status) {
  const last = { true: "raised", false: "clear" }[status.blind_alarms[name]];
  return row(name, toned(...ALARM_STATES[status.alarms[name]]), last && `${last} when last known`);
}

export function showNow(status) {
  const points = Object.entries(status.points);
  const wells = Object.entries(status.wells);
  const alarms = Object.keys(status.alarms);
  const sensors = Object.keys(status.sensors);
  const raised = [
    ...alarms.filter((name) => status.alarms[name]),
    ...alarms.filter((name) => status.blind_alarms[name]).map((name) => `${name} (when last known)`),
  ];
  const notes = [
    status.preparing && "Preparing tables. Levels are being kept, and their flows will follow.",
    status.rebuilding && "Past totals are being added up again.",
  ];
  const tiles = [...points.map((own) => pointTile(...own, status)), ...wells.map((own) => wellTile(...own, status))];
  if (!tiles.length) tiles.push(...sensors.map((name) => make("li", {}, sensorRow(name, status).firstChild)));
  if (raised.length) tiles.push(make("li", { class: "alarms bad" }, `▲ Alarm: ${raised.join(", ")}`));
  update(byId("glance"), [...tiles, ...notes.filter(Boolean).map((note) => make("li", { class: "alarms soft" }, note))]);
  update(byId("cards"), [
    ...points.map((own) => pointCard(...own, status)),
    ...wells.map((own) => wellCard(...own)),
    card("Sensors", "", ...sensors.map((name) => sensorRow(name, status))),
    alarms.length && card("Alarms", "", ...alarms.map((name) => alarmRow(name, status))),
    deliveryCard(status),
  ].filter(Boolean));
}
