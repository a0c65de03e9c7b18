// Hands each figure (interactive.py) to Plotly, in as many columns as the screen has room for.
// A narrow screen opens every figure so, since the picture's print would be too small there.
"use strict";

const narrow = matchMedia("screen and (max-width: 40rem)");
const touch = matchMedia("(pointer: coarse)");
const LETTER = 6.6; // pixels, on average
const HINT = touch.matches
  ? "Tap a curve to read it. Tap a name to hide it, or twice to show it alone."
  : "Point to read, and drag to zoom. Click a name to hide it, or twice to show it alone. " +
    "Keys: ← → along a curve, ↑ ↓ to another, H hides it, Enter shows it alone or all again.";

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function bytes(base64) {
  const text = atob(base64), array = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) array[k] = text.charCodeAt(k);
  return array;
}

// The library is unpacked when a plot first needs it. The page's policy knows it by its hash.
let library;
function plotly() {
  const unpacked = async () => {
    const packed = new Blob([bytes(document.querySelector("#plotly").textContent)]).stream();
    const text = await new Response(packed.pipeThrough(new DecompressionStream("gzip"))).text();
    add(document.head, "script", { text });
  };
  return (library ??= unpacked());
}

function wrapped(html, pixels) {
  const length = (part) => LETTER * part.replace(/<[^>]*>/g, "").replace(/&[^;]*;/g, "&").length;
  const lines = [];
  for (const word of html.split(" "))
    if (lines.length && length(`${lines.at(-1)} ${word}`) <= pixels) lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  return lines.join("<br>");
}

const lineCount = (html) => (html ? html.split("<br>").length : 0);
const suffix = (k) => (k ? k + 1 : ""); // Plotly's axes are x, x2, x3

function tracesOf(figure) {
  const arrays = figure.arrays.map(([size, data]) => new (size > 4 ? Float64Array : Float32Array)(bytes(data).buffer));
  const bars = (error) => error && { ...error, array: arrays[error.array], arrayminus: arrays[error.arrayminus] };
  const traces = figure.panels.flatMap((panel, k) => panel.traces.map((trace) => ({
    ...trace, x: arrays[trace.x], y: arrays[trace.y], error_x: bars(trace.error_x), error_y: bars(trace.error_y),
    xaxis: `x${suffix(k)}`, yaxis: `y${suffix(k)}`, name: wrapped(trace.name, 240), showlegend: false,
  })));
  const entries = figure.entries.map((entry) => ({
    ...entry, x: [null], y: [null], legendgroup: entry.name, name: wrapped(entry.name, 240), hoverinfo: "skip",
  }));
  return [...traces, ...entries];
}

function layoutOf(figure, width) {
  const columns = narrow.matches ? 1 : figure.columns, [left, between] = [62, 84];
  const across = width - left - 12, wide = (across - between * (columns - 1)) / columns;
  const rows = [];
  let down = 0;
  for (let k = 0; k < figure.panels.length; k += columns) {
    const row = figure.panels.slice(k, k + columns), { x, square, inches } = row[0];
    const top = down + 8 + 17 * Math.max(...row.map((panel) => lineCount(wrapped(panel.title, wide))));
    const tall = square ? wide : Math.max(x.visible ? 150 : 30, Math.min(70 * inches, 560));
    rows.push([top, tall]);
    down = top + tall + (x.visible && k + columns < figure.panels.length ? 50 : 0);
  }
  const names = figure.entries.map((entry) => 45 + Math.min(LETTER * entry.name.length, 240));
  const legendRows = Math.ceil(names.length / Math.max(1, Math.floor(across / Math.max(...names))));
  const margin = { l: left, r: 12, t: 30 + 21 * legendRows, b: 48 };
  const layout = {
    width, height: margin.t + down + margin.b, margin, annotations: [], uirevision: 1,
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2430" },
    showlegend: names.length > 0, hovermode: "closest", hoverdistance: -1,
    hoverlabel: { bgcolor: "#fff", bordercolor: "#566070", font: { color: "#1c2430" } },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", tracegroupgap: 0, traceorder: "normal" },
    dragmode: touch.matches ? false : "zoom", // a finger scrolls the page, until a button says otherwise
    modebar: { color: "#566070", activecolor: "#0072b2", bgcolor: "#fff" },
  };
  figure.panels.forEach((panel, k) => {
    const [top, tall] = rows[Math.floor(k / columns)], start = (k % columns) * (wide + between);
    const [x, y] = [`x${suffix(k)}`, `y${suffix(k)}`];
    const axis = (given, room, anchor, domain) => ({
      ...structuredClone(given), title: { text: wrapped(given.title, room), font: { size: 12 }, standoff: 6 },
      anchor, domain: domain.map((end) => Math.max(0, Math.min(1, end))), automargin: true, zeroline: false,
      showline: true, linecolor: "#555", gridcolor: "#e6e6e6", ticktext: given.ticktext?.map((text) => wrapped(text, 85)),
    });
    layout[`xaxis${suffix(k)}`] = axis(panel.x, wide, y, [start / across, (start + wide) / across]);
    layout[`yaxis${suffix(k)}`] = axis(panel.y, tall + 30, x, [1 - (top + tall) / down, 1 - top / down]);
    if (panel.follows !== k) layout[`xaxis${suffix(k)}`].matches = `x${suffix(panel.follows)}`;
    const note = (given) => layout.annotations.push({ showarrow: false, ...given, text: wrapped(given.text, wide) });
    if (panel.title)
      note({ text: panel.title, font: { weight: 600 }, align: "left", xref: `${x} domain`, yref: `${y} domain`,
        x: 0, y: 1, xanchor: "left", yanchor: "bottom" });
    for (const given of panel.notes) note({ ...given, xref: x, yref: y });
  });
  return layout;
}

// A note that would run into an earlier one waits for a zoom.
function thinNotes(plot) {
  const shown = [];
  for (const note of plot.querySelectorAll(".annotation-text")) {
    const a = note.getBoundingClientRect();
    const covers = shown.some((b) => a.left < b.right && b.left < a.right && Math.abs(a.top - b.top) < 11);
    note.style.visibility = covers ? "hidden" : "";
    if (!covers) shown.push(a);
  }
}

// Plotly has no keys of its own, and its readings are no text to a screen reader.
function readByKeys(plot, output) {
  let [curve, point] = [-1, 0];
  const inView = ({ x, y, xaxis }) => {
    const { type, range } = plot.layout[xaxis.replace("x", "xaxis")];
    const [a, b] = range.map((end) => (type === "log" ? 10 ** end : end));
    return [...x.keys()].filter((k) => (x[k] - a) * (x[k] - b) <= 0 && !Number.isNaN(y[k]));
  };
  const show = (chosen) => Plotly.restyle(plot, { visible: plot.data.map((trace) => chosen(trace) || "legendonly") });
  const isShown = (trace) => trace.visible !== "legendonly";
  plot.onkeydown = async (event) => {
    const along = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20, Home: -1e9, End: 1e9 }[event.key];
    const across = { ArrowUp: -1, ArrowDown: 1 }[event.key], key = event.key.toLowerCase();
    if (event.target !== plot || event.ctrlKey || event.metaKey || event.altKey) return;
    if (!along && !across && key !== "enter" && key !== "h") return;
    event.preventDefault();
    const group = plot.data[curve]?.legendgroup;
    if (key === "h" && group) await show((trace) => isShown(trace) && trace.legendgroup !== group);
    if (key === "enter") {
      const alone = group && plot.data.every(isShown);
      await show((trace) => !alone || !trace.legendgroup || trace.legendgroup === group);
    }
    const curves = plot.data.flatMap((trace, k) => (trace.hovertemplate && isShown(trace) && inView(trace).length ? [k] : []));
    if (!curves.length) return;
    const [place, was] = [curves.indexOf(curve), plot.data[curve]?.x[point]];
    curve = curves.at(place < 0 ? 0 : (place + (across ?? 0)) % curves.length);
    const trace = plot.data[curve], points = inView(trace), away = (k) => Math.abs(trace.x[k] - was);
    const stays = place >= 0 && !across && points.includes(point);
    point = stays
      ? points[Math.max(0, Math.min(points.length - 1, points.indexOf(point) + (along ?? 0)))]
      : points.reduce((best, k) => (away(k) < away(best) ? k : best));
    Plotly.Fx.hover(plot, [{ curveNumber: curve, pointNumber: point }], trace.xaxis + trace.yaxis);
  };
  const say = () => {
    const lines = plot.querySelectorAll(".hovertext .line");
    output.textContent = [...lines].map((line) => line.textContent.replaceAll("\u200b", "")).join(" · ");
  };
  new MutationObserver(say).observe(plot.querySelector(".hoverlayer"), { childList: true, subtree: true });
}

async function draw(source, box) {
  const figure = JSON.parse(source.textContent);
  const plot = add(box, "div", { className: "plot", tabIndex: 0, role: "application", ariaLabel: HINT });
  const output = add(box, "output");
  add(box, "p", { className: "hint", textContent: HINT });
  plot.style.minHeight = `${layoutOf(figure, box.clientWidth).height}px`;
  await new Promise((seen) => {
    new IntersectionObserver((all) => all.some((x) => x.isIntersecting) && seen(), { rootMargin: "200px" }).observe(plot);
  });
  await plotly();
  const config = {
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
    displayModeBar: true, displaylogo: false, showTips: false, doubleClick: "reset",
  };
  let width = box.clientWidth;
  await Plotly.newPlot(plot, tracesOf(figure), layoutOf(figure, width), config);
  thinNotes(plot);
  plot.on("plotly_afterplot", () => thinNotes(plot));
  readByKeys(plot, output);
  new ResizeObserver(() => {
    if (!box.clientWidth || box.clientWidth === width) return;
    plot.style.minHeight = "";
    Plotly.react(plot, plot.data, layoutOf(figure, (width = box.clientWidth)), config);
  }).observe(box);
  plot.classList.add("drawn");
}

for (const source of document.querySelectorAll("figure > script")) {
  const figure = source.parentNode;
  const box = Object.assign(document.createElement("div"), { className: "explorer" });
  const button = Object.assign(document.createElement("button"), { className: "switch" });
  source.after(box, button);
  const open = (live) => {
    figure.classList.toggle("live", live);
    button.textContent = live ? "Show the picture" : "Zoom and read values";
    if (live && !box.firstChild) draw(source, box);
  };
  button.onclick = () => open(!figure.classList.contains("live"));
  narrow.addEventListener("change", () => narrow.matches && open(true));
  open(narrow.matches);
}
