// Asks the server for views and events, and fills the page. Users' text is only ever set as text.

import { TimeChart } from "./chart.js";
import { colorOf, count, duration, rounded, theme } from "./drawing.js";
import { PointMap } from "./map.js";

const VIEW_MILLISECONDS = 300;
const RETRY_MILLISECONDS = 1500;
const LIST_MILLISECONDS = 3000;
const SILENCE_MILLISECONDS = 20000;
const MOST_ROWS = 200;

const part = (id) => document.getElementById(id);
const pause = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));
const map = new PointMap(part("map"));
const chart = new TimeChart(part("chart"));
let token = sessionStorage.getItem("token") ?? "";
let collection = new URLSearchParams(location.search).get("collection") ?? "";
let hasOwnEngine = true;
let view = null;
let watching = new AbortController(); // It is replaced whenever the token or the collection is.

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

async function get(op, name, signal) {
  const query = name ? `?collection=${encodeURIComponent(name)}` : "";
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`v1/${op}${query}`, { headers, signal });
  if (response.ok) return response;
  const refusal = await response.json();
  throw Object.assign(new Error(refusal.error), { refusal: refusal.code });
}

async function ask(op, name, signal) {
  return (await get(op, name, AbortSignal.any([signal, AbortSignal.timeout(SILENCE_MILLISECONDS)]))).json();
}

function say(status, notice = "", wantsToken = false) {
  Object.assign(part("status"), { textContent: status, className: status === "Live" ? "good" : "" });
  part("notice").hidden = !notice;
  part("notice-text").textContent = notice;
  part("login").hidden = !wantsToken;
}

function showCenters() {
  const most = Math.max(1, ...view.centers.map((center) => center.size));
  const lightness = theme("lightness");
  const rows = view.centers.slice(0, MOST_ROWS).map((center, seat) => {
    const [key, bar] = [element("i", center.fixed ? "key fixed" : "key"), element("div", "bar")];
    key.style.background = bar.style.background = colorOf(seat, lightness);
    bar.style.width = `${(100 * center.size) / most}%`;
    const cells = [[key, element("bdi", "", center.id)], [bar], [count(center.size)]];
    return element("tr", "", ...cells.map((cell) => element("td", "", ...cell)));
  });
  const more = view.centers.length - rows.length;
  if (more) rows.push(element("tr", "", element("td", "", `and ${count(more)} more`)));
  part("centers").replaceChildren(...rows);
  part("size-head").textContent = view.x.length < view.points ? "Points, estimated" : "Points";
}

function sourceItem(source) {
  const skipped = Object.values(source.skipped).reduce((sum, one) => sum + one, 0);
  const facts = [
    source.connected ? "connected" : "not connected",
    `${count(source.records)} records`,
    `${count(skipped)} skipped`,
    ...(source.drops ? [`${count(source.drops)} dropped`] : []),
    ...(source.reconnections ? [`${count(source.reconnections)} reconnections`] : []),
    ...(source.last_record_age === null ? [] : [`the last ${duration(source.last_record_age)} ago`]),
  ];
  const lines = [facts.join(", "), ...(source.problem ? [source.problem] : [])];
  const health = source.connected && !source.problem ? "good" : "";
  return element("li", health, source.name, ...lines.map((line) => element("p", "", line)));
}

function show() {
  if (!view) return;
  const distance = (value) => `${rounded(value)}${view.unit}`;
  const isSample = view.x.length < view.points;
  const texts = {
    points: count(view.points),
    rate: chart.rate === null ? "–" : count(chart.rate),
    upper: distance(view.upper_bound),
    lower: view.lower_bound || !view.upper_bound ? distance(view.lower_bound) : "not known",
    times: chart.summary + (view.overruns ? `, ${count(view.overruns)} ever over` : ""),
    caption: [
      isSample && `a sample of ${count(view.x.length)}`,
      view.dimension > 2 && `projected from ${count(view.dimension)} dimensions`,
      view.points && `${isSample ? "its " : ""}radius ${distance(view.radius)} (${view.metric})`,
    ].filter(Boolean).join(" · "),
  };
  for (const [id, text] of Object.entries(texts)) part(id).textContent = text;
  part("fixed-key").hidden = !view.centers.some((center) => center.fixed);
  part("outlier-key").hidden = !view.labels.includes(-1);
  part("sources-part").hidden = !view.sources.length;
  part("sources").replaceChildren(...view.sources.map(sourceItem));
  showCenters();
  map.draw(view);
  chart.draw(view);
}

async function listCollections(signal) {
  const named = (await ask("collections", "", signal)).collections.map((one) => one.name);
  const names = [...new Set([...(hasOwnEngine ? [""] : []), ...named, ...(collection ? [collection] : [])])];
  const chooser = part("collection");
  if (names.join() !== [...chooser.options].map((option) => option.value).join()) {
    chooser.replaceChildren(...names.map((name) => new Option(name || "The server's own engine", name)));
  }
  chooser.hidden = !names.some(Boolean);
  chooser.value = collection;
  if (!collection && !hasOwnEngine && named.length) choose(named[0]);
}

// Views may miss a center that comes and goes, so the changes are counted from the events.
// EventSource is not used, as it cannot send a token.
async function countChanges(signal) {
  let changes = null;
  const reader = (await get("changes", collection, signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  for (let text = "", read; !(read = await reader.read()).done; ) {
    const lines = (text + read.value).split("\n");
    text = lines.pop();
    for (const line of lines.filter((one) => one.startsWith("data: "))) {
      const { added = [], removed = [] } = JSON.parse(line.slice(6));
      const gone = new Set(removed.map((id) => JSON.stringify(id)));
      changes = changes === null ? 0 : changes + added.filter((id) => !gone.has(JSON.stringify(id))).length;
      part("swaps").textContent = `${count(changes)} new since connecting`;
    }
  }
}

function explain(error) {
  if (error.refusal === "unauthorized") {
    say("Locked", token ? "That token is wrong." : "This server needs a token.", true);
  } else if (error.refusal === "unknown_collection") {
    hasOwnEngine &&= Boolean(collection);
    clear();
    say("Live", collection ? `There is no collection ${collection}.` : "There are no collections yet.");
  } else {
    say("Disconnected", `${error.refusal ? error.message : "The server cannot be reached"}. Trying again…`);
  }
}

async function watch(signal) {
  let [listedAt, isFollowing] = [-Infinity, false];
  while (!signal.aborted) {
    try {
      if (performance.now() - listedAt > LIST_MILLISECONDS) {
        await listCollections(signal);
        listedAt = performance.now();
      }
      view = await ask("view", collection, signal);
      if (!isFollowing) {
        isFollowing = true;
        countChanges(signal).catch(() => {}).finally(() => (isFollowing = false));
      }
      chart.add(view);
      show();
      say("Live", view.points ? "" : "There are no points yet.");
      await pause(VIEW_MILLISECONDS);
      while (document.hidden) await pause(VIEW_MILLISECONDS);
    } catch (error) {
      if (signal.aborted) return;
      explain(error);
      if (error.refusal === "unauthorized") return;
      listedAt = -Infinity;
      await pause(RETRY_MILLISECONDS);
    }
  }
}

function clear() {
  view = null;
  map.forget();
  chart.forget();
  for (const id of ["points", "rate", "upper", "lower"]) part(id).textContent = "–";
  for (const id of ["centers", "sources", "swaps", "times", "caption"]) part(id).replaceChildren();
}

function restart() {
  watching.abort();
  watching = new AbortController();
  clear();
  watch(watching.signal);
}

function choose(name) {
  collection = name;
  history.replaceState(null, "", name ? `?collection=${encodeURIComponent(name)}` : location.pathname);
  restart();
}

part("collection").addEventListener("change", (event) => choose(event.target.value));
part("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = part("token").value.trim().replace(/[^ -~]/g, "?"); // No header can hold another letter.
  part("token").value = "";
  sessionStorage.setItem("token", token);
  restart();
});
addEventListener("resize", show);
restart();
