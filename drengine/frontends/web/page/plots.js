// The four panels. `array` describes a job's output, and `chosen` lists {index, colour, view}.

import { byId, plain, say } from "./elements.js";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
};

const axis = (title, more) => ({
  title: { text: plain(title), standoff: 6 },
  gridcolor: "#edf0f4",
  zerolinecolor: "#cfd6de",
  exponentformat: "power",
  automargin: true,
  ...more,
});

/** A zoom lasts until `revision` changes. */
function draw(id, traces, revision, layout) {
  const font = { family: "system-ui, sans-serif", size: 11, color: "#1c2733" };
  const margin = { l: 56, r: 10, t: 14, b: 36 };
  return Plotly.react(id, traces, { font, margin, showlegend: false, uirevision: revision, ...layout }, CONFIG);
}

export function drawMap(array, map, chosen) {
  const rows = Array.from({ length: map.values.length / map.columns }, (_, row) =>
    Array.from(map.values.subarray(row * map.columns, (row + 1) * map.columns)),
  );
  const isGrid = array.shape.length === 2;
  const label = (value, x, y) => {
    const place = isGrid ? `y=${y} x=${x}` : `detector ${y * map.columns + x}`;
    const shown = Number.isNaN(value) ? "no value" : `${value.toPrecision(4)} ${map.unit}`;
    return plain(`${place}: ${map.classes[value]?.[0] ?? shown}`);
  };
  const heatmap = {
    type: "heatmap",
    z: rows,
    text: rows.map((row, y) => row.map((value, x) => label(value, x, y))),
    hoverinfo: "text",
    zmin: map.limits[0],
    zmax: map.limits[1],
    ...colouring(map),
  };
  const shapes = chosen.flatMap(({ index, colour }) => {
    const [x, y] = [index % map.columns, Math.floor(index / map.columns)];
    const box = { type: "rect", x0: x - 0.5, x1: x + 0.5, y0: y - 0.5, y1: y + 0.5 };
    return [{ ...box, line: { color: "white", width: 5 } }, { ...box, line: { color: colour, width: 2.5 } }];
  });
  const bare = (length) => ({
    showgrid: false, zeroline: false, constrain: "domain", visible: isGrid,
    range: [-0.5, length - 0.5], ...(length < 8 && { dtick: 1 }),
  });
  const [raTicks, decTicks] = array.skyTicks;
  const labelled = (ticks) => ticks && { tickvals: ticks.map(([at]) => at), ticktext: ticks.map(([, text]) => text) };
  return draw("map", [heatmap], `${array.shape}`, {
    xaxis: axis(raTicks ? "RA" : "x", { ...bare(map.columns), ...labelled(raTicks) }),
    yaxis: axis(decTicks ? "Dec" : "y", { ...bare(rows.length), ...labelled(decTicks), scaleanchor: "x" }),
    margin: { l: 36, r: 10, t: 28, b: 36 },
    plot_bgcolor: "#eef0f3",
    shapes,
  });
}

function colouring({ classes, unit }) {
  const colorbar = { thickness: 12, outlinewidth: 0, exponentformat: "power" };
  if (!classes.length) {
    return { colorscale: "Viridis", colorbar: { ...colorbar, title: { text: plain(unit), side: "right" } } };
  }
  const steps = classes.flatMap(([, colour], i) => [i, i + 1].map((edge) => [edge / classes.length, colour]));
  const ticks = { tickvals: [...classes.keys()], ticktext: classes.map(([name]) => name) };
  return { colorscale: steps, colorbar: { ...colorbar, ...ticks } };
}

export function drawPixels(array, chosen, inGhz) {
  const scale = inGhz ? array.ghzPerWavenumber : 1;
  const spectral = (more) => axis(inGhz ? "Frequency (GHz)" : "Wavenumber (cm⁻¹)", more);
  const scaled = (wavenumber) => wavenumber.map((value) => scale * value);
  const traced = chosen.filter(({ view }) => view.trace);
  const revision = `${array.range} ${inGhz}`;
  say("no-trace", chosen[0]?.view.whyNoTrace);
  byId("interferogram").hidden = byId("phase").hidden = !traced.length;

  const range = array.range.map((edge) => scale * edge);
  const spectra = chosen.flatMap((pixel) => spectrumCurves(pixel, scaled));
  return Promise.all([
    draw("interferogram", traced.flatMap((pixel) => sampleCurves(pixel, array.glitchColour)), `${array.range}`, {
      xaxis: axis("OPD (cm)"),
      yaxis: axis(traced[0]?.view.trace.unit ?? ""),
    }),
    draw("phase", traced.flatMap((pixel) => phaseCurves(pixel, scaled)), revision, {
      xaxis: spectral(),
      yaxis: axis("rad"),
    }),
    draw("spectrum", spectra, revision, {
      xaxis: spectral({ range }),
      yaxis: axis(array.unit, { range: heightWithin(spectra, range) }),
      showlegend: true,
      legend: { x: 1, xanchor: "right", y: 0.92, bgcolor: "rgba(255,255,255,0.7)" },
    }),
  ]);
}

function sampleCurves({ view: { name, trace }, colour }, glitchColour) {
  const marker = { symbol: "circle-open", size: 9, color: glitchColour, line: { width: 1.5 } };
  return [
    { name, x: trace.opd, y: trace.samples, mode: "lines", line: { color: colour, width: 0.8 } },
    { name: "glitch", x: trace.glitchOpd, y: trace.glitchSamples, mode: "markers", marker },
  ];
}

function phaseCurves({ view, colour }, scaled) {
  return view.trace.phases.flatMap(({ name, wavenumber, measured, fitted }) => {
    const [x, isForward] = [scaled(wavenumber), name !== "backward"];
    const marker = { color: colour, size: 5, symbol: isForward ? "circle" : "circle-open" };
    const line = { color: colour, width: 1.2, dash: isForward ? "solid" : "dash" };
    const fit = fitted ? [{ name: `${name}, fit`, x, y: fitted, mode: "lines", line }] : [];
    return [{ name, x, y: measured, mode: "markers", marker }, ...fit];
  });
}

function spectrumCurves({ view, colour }, scaled) {
  const x = scaled(view.wavenumber);
  const name = view.name + (view.flags.length ? ` (${view.flags.join(", ")})` : "");
  const curve = { name, x, y: view.spectrum, mode: "lines", line: { color: colour, width: 1.4 } };
  if (!view.error) return [curve];
  const edge = (sign) => ({
    name: "error", x, y: view.spectrum.map((value, i) => value + sign * view.error[i]),
    mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false,
  });
  return [edge(-1), { ...edge(1), fill: "tonexty", fillcolor: `${colour}45` }, curve];
}

/** Plotly would scale to the whole curve, and drift far below the band can dwarf it. */
function heightWithin(curves, [from, to]) {
  let [low, high] = [Infinity, -Infinity];
  for (const { x, y } of curves) {
    y.forEach((value, i) => {
      if (x[i] < from || x[i] > to || !Number.isFinite(value)) return;
      [low, high] = [Math.min(low, value), Math.max(high, value)];
    });
  }
  return low < high ? [low - (high - low) / 15, high + (high - low) / 15] : undefined;
}
