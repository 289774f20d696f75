"use strict";

const POLL_MS = 250;
const STALE_MS = 1000;
// A headset may go quiet for this long before the run itself says "no signal".
const QUIET_SECONDS = 1.75;
const BLUE = "#003c96", RED = "#b00000", ORANGE = "#d94f00", GREEN = "#006b1e", GREY = "#555";
const token = new URLSearchParams(location.search).get("token");
const $ = (id) => document.getElementById(id);
let state = null, heardAt = -Infinity, refused = false, confirmUntil = 0, shownManeuvers = "";

async function request(path, body) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), 2000);
  try {
    const response = await fetch(path, { method: body ? "POST" : "GET", headers, body: JSON.stringify(body), signal: abort.signal });
    refused = response.status === 401;
    if (!response.ok) throw new Error(response.statusText);
    return await response.json();
  } finally {
    clearTimeout(timer);
  }
}

function banner(id, text) {
  $(id).hidden = !text;
  if (text && $(id).textContent !== text) $(id).textContent = text;
}

async function mark(label) {
  try {
    await request("marker", { label });
    banner("failed", "");
  } catch {
    // Sending it later would put it at the wrong time, so the observer is told instead.
    banner("failed", `NOT SAVED: "${label}" at ${new Date().toLocaleTimeString()}. Write it down.`);
  }
}

const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
const faults = (quality) => Object.entries(quality).filter(([, word]) => word !== "good").map((pair) => pair.join(" ")).join(", ");

function context(id) {
  const canvas = $(id), width = canvas.clientWidth, height = canvas.clientHeight;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "800 14px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return [pen, width, height];
}

function showLevel(word, value, fraction, colour, note) {
  $("level").textContent = word;
  $("value").textContent = value;
  $("level").style.color = $("fill").style.background = colour;
  $("fill").style.width = `${100 * fraction}%`;
  $("note").textContent = note;
}

function showEstimate({ estimate, layout }) {
  if (!estimate) return showLevel(layout.model ? "starting" : "no model", "", 0, "#000", "");
  const { index, calibration, quality } = estimate, bad = faults(quality);
  $("engine").textContent = estimate.lines_hz.length ? `Engine lines: ${estimate.lines_hz.map((hz) => hz.toFixed(1)).join(", ")} Hz` : "";
  if (estimate.state === "ok" && estimate.baseline_fits === false) showLevel(`${estimate.level}?`, index.toFixed(2), index, GREY, "The noise has changed. Alerts are off.");
  else if (estimate.state === "ok") showLevel(estimate.level, index.toFixed(2), index, index > 0.5 ? ORANGE : BLUE, bad && `${bad}: reconstructed`);
  else if (estimate.state === "calibrating") showLevel("calibrating", `${Math.floor(100 * calibration)}%`, calibration, "#000", estimate.fault || (bad && `Waiting for ${bad}`));
  else if (estimate.state === "no_signal") showLevel("no signal", "", 0, RED, "Check the headset's power and dongle.");
  else showLevel("bad signal", "", 0, RED, estimate.fault || bad);
}

function showStatus({ recording, seconds, lost_samples, dropped, problems = [] }) {
  banner("problems", problems.join(" "));
  const hours = recording?.hours_left;
  $("status").textContent = [
    minutes(seconds),
    recording ? `● ${recording.file.split(/[\\/]/).pop()}` : "not recording",
    hours !== undefined && `${hours > 99 ? "99+" : hours.toFixed(1)} h of disk`,
    lost_samples && `${lost_samples} samples lost`,
    ...Object.entries(dropped).map(([name, count]) => `${name} dropped ${count}`),
  ].filter(Boolean).join(" · ");
  if (!recording) banner("disk", "NOT RECORDING: markers are not kept");
  else banner("disk", recording.problem ? `NOT RECORDING: ${recording.problem}` : hours < 0.5 && "The disk is nearly full");
}

function showButtons({ estimate, layout, running, flown, seconds, events }) {
  if (shownManeuvers !== (shownManeuvers = JSON.stringify(layout.maneuvers))) {
    $("maneuvers").replaceChildren(...layout.maneuvers.map((name) => {
      const button = document.createElement("button");
      button.textContent = name;
      button.onclick = () => mark(`${state.running?.[1] === name ? "end" : "start"}: ${name}`);
      return button;
    }));
  }
  for (const button of $("maneuvers").children) {
    button.classList.toggle("running", button.textContent === running?.[1]);
    button.classList.toggle("flown", flown.includes(button.textContent));
  }
  $("end").disabled = !running;
  $("end").textContent = running ? `End ${running[1]} (${minutes(seconds - running[0])})` : "Tap a maneuver to start it";
  $("last").textContent = events.length ? `${minutes(events.at(-1)[0])} ${events.at(-1)[1]}` : "";
  $("recalibrate").hidden = !layout.can_recalibrate;
  $("recalibrate").classList.toggle("asked", estimate?.baseline_fits === false);
  $("recalibrate").textContent = performance.now() < confirmUntil ? "Tap again to confirm" : "Recalibrate";
}

function drawTimeline({ timeline, events, seconds, layout }) {
  const [pen, width, height] = context("timeline");
  const span = Math.min(layout.timeline_seconds, Math.max(120, seconds)), from = Math.max(0, seconds - span);
  const x = (t) => (t - from) / span * width;
  for (const [t, index] of timeline) {
    pen.fillStyle = index === null ? "#ccc" : index > 0.5 ? ORANGE : BLUE;
    const tall = index === null ? height : index * height;
    pen.fillRect(x(t - 1), height - tall, width / span + 1, tall);
  }
  pen.fillStyle = "#000";
  pen.fillRect(0, height / 2, width, 1);
  for (const [t, label] of events.filter(([, label]) => label.startsWith("start: "))) {
    pen.fillRect(x(t), 0, 2, height);
    pen.fillText(label.slice(7, 21), x(t) + 5, 12);
  }
  pen.lineWidth = 4;
  pen.strokeRect(0, 0, width, height);
}

function drawHead({ quality, layout }) {
  const [pen, width, height] = context("head");
  const radius = Math.min(width, height) / 2.75, size = layout.electrodes.length > 21 ? 8 : radius / 5.8;
  const unplaced = layout.electrodes.filter(([, place]) => !place).map(([name]) => name);
  pen.translate(width / 2, height / 2 + 4);
  pen.lineWidth = 3;
  pen.arc(0, 0, 1.22 * radius, 1.55 * Math.PI, 1.45 * Math.PI);
  pen.lineTo(0, -1.38 * radius);
  pen.closePath();
  pen.stroke();
  pen.textAlign = "center";
  for (const [name, place] of layout.electrodes) {
    const n = unplaced.indexOf(name), [x, y] = place ?? [(n % 4) * 0.45 - 0.67, 0.67 - Math.floor(n / 4) * 0.45];
    pen.beginPath();
    if (quality[name] === "good") pen.arc(x * radius, -y * radius, size, 0, 2 * Math.PI);
    else pen.rect(x * radius - size, -y * radius - size, 2 * size, 2 * size);
    pen.fillStyle = quality[name] === "good" ? GREEN : RED;
    pen.fill();
    pen.fillStyle = "#fff";
    if (size > 8) pen.fillText(name, x * radius, -y * radius + 1, 1.8 * size);
  }
  $("faults").textContent = faults(quality) || "All good";
}

function drawTraces({ traces, quality, layout }) {
  const [pen, width, height] = context("traces"), row = height / layout.electrodes.length, left = 44;
  traces.forEach((samples, n) => {
    const name = layout.electrodes[n][0], middle = (n + 0.5) * row;
    pen.strokeStyle = pen.fillStyle = quality[name] === "good" ? "#000" : RED;
    pen.fillText(name, 0, middle, left - 4);
    pen.beginPath();
    samples.forEach((value, t) => pen.lineTo(left + t * (width - left) / layout.trace_samples, middle - row * Math.max(-1, Math.min(1, value / 100))));
    pen.stroke();
  });
}

function checkFreshness() {
  const silent = performance.now() - heardAt, stalled = state?.age > QUIET_SECONDS, stale = silent > STALE_MS || stalled;
  const reason = refused ? "the token is refused" : silent > STALE_MS ? "no connection. Reconnecting…" : "the monitor has stalled";
  document.body.classList.toggle("stale", stale);
  banner("stale", stale && (state ? `STALE: ${reason}` : "Connecting…"));
  banner("alert", !stale && state.estimate?.alert && `SUSTAINED ${state.estimate.alert.toUpperCase()}`);
  banner("baseline", !stale && state.estimate?.baseline_fits === false && "TAKE A NEW BASELINE: tap Recalibrate when calm");
  if (stale) {
    $("engine").textContent = "";
    showLevel("no data", "", 0, RED, "");
    $("status").textContent = "Recording status unknown";
  }
}

async function poll() {
  const askedAt = performance.now();
  try {
    state = await request("state");
    heardAt = askedAt;
    for (const show of [showEstimate, showStatus, showButtons, drawTimeline, drawHead, drawTraces]) show(state);
  } catch {
    // The banner says so, and the next poll tries again.
  }
  checkFreshness();
  setTimeout(poll, POLL_MS);
}

$("end").onclick = () => mark(`end: ${state.running[1]}`);
$("mark").onclick = () => mark("mark");
$("recalibrate").onclick = () => {
  const confirmed = performance.now() < confirmUntil;
  confirmUntil = confirmed ? 0 : performance.now() + 3000;
  if (confirmed) mark("recalibrate");
};
setInterval(checkFreshness, 100);
poll();
