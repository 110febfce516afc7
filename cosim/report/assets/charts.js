// Draws the charts that interactive.py describes. Users' names reach the page through textContent alone.
"use strict";

// The button that sends a plot to plotly's cloud would send the user's grid with it.
const PLOT_OPTIONS = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  typesetMath: false,
  doubleClick: "reset",
  modeBarButtonsToRemove: ["sendChartToCloud", "sendDataToCloud", "select2d", "lasso2d", "autoScale2d"],
};
const AXIS_LOOK = { gridcolor: "#e8ebee", zeroline: false, showline: true, linecolor: "#8a929c", automargin: true, exponentformat: "none" };
const SYMBOLS = { circle: "●○", square: "■□", diamond: "◆◇", triangle: "▲△", x: "××", plus: "++" };

function element(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function inHouseStyle(layout) {
  return {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1d2630" },
    hoverlabel: { namelength: -1 },
    showlegend: false,
    barmode: "overlay",
    ...layout,
    xaxis: { ...AXIS_LOOK, ...layout.xaxis },
    yaxis: { ...AXIS_LOOK, ...layout.yaxis },
  };
}

function shareTimeAxis(plots) {
  const timed = plots.filter(plot => plot.layout.xaxis.type === "date");
  for (const plot of timed) {
    plot.on("plotly_relayout", () => {
      const range = plot.layout.xaxis.range;
      for (const other of timed.filter(other => String(other.layout.xaxis.range) !== String(range))) {
        Plotly.relayout(other, { "xaxis.range": [...range] });
      }
    });
  }
}

function drawLegend(parent, entries, plots) {
  const legend = element("div", parent, { className: "legend" });
  for (const { label, colour, shape, opacity } of entries) {
    const button = element("button", legend, { type: "button" });
    const [kind, variant] = shape.split(" ");
    const key = element("i", button, { className: shape, textContent: SYMBOLS[kind]?.[variant ? 1 : 0] ?? "" });
    Object.assign(key.style, { color: colour, opacity: opacity ?? 1 });
    button.append(label);
    button.setAttribute("aria-pressed", true);
    button.onclick = () => {
      const visible = button.getAttribute("aria-pressed") === "false";
      button.setAttribute("aria-pressed", visible);
      for (const plot of plots) {
        const data = plot.data.map(trace => (trace.meta === label ? { ...trace, visible } : trace));
        const shapes = (plot.layout.shapes ?? []).map(one => (one.name === label ? { ...one, visible } : one));
        Plotly.react(plot, data, { ...plot.layout, shapes }, PLOT_OPTIONS);
      }
    };
  }
}

async function drawChart(figure) {
  const chart = JSON.parse(figure.querySelector("script").textContent);
  const places = chart.rows.flatMap(row => {
    const line = element("div", figure, { className: "panels" });
    return row.map(panel => {
      const box = element("div", line, { className: "panel" });
      box.style.flex = `${panel.width} 1 0`;
      if (panel.title) element("h3", box, { textContent: panel.title });
      return [element("div", box), panel];
    });
  });
  // A plot takes its width from its box, so all boxes come first.
  const plots = [];
  for (const [place, panel] of places) {
    place.style.height = `${panel.layout.height}px`;
    plots.push(await Plotly.newPlot(place, panel.data, inHouseStyle({ ...panel.layout, height: undefined }), PLOT_OPTIONS));
  }
  shareTimeAxis(plots);
  drawLegend(figure, chart.legend, plots);
}

async function drawPage() {
  for (const part of document.querySelectorAll("#explorer, figure.chart")) {
    await new Promise(resume => setTimeout(resume)); // the page stays usable meanwhile
    try {
      await (part.id === "explorer" ? startExplorer(part) : drawChart(part));
    } catch (fault) {
      element("p", part, { className: "finding", textContent: `This browser could not draw the figure: ${fault}` });
      console.error(fault);
    }
  }
  document.body.dataset.drawn = "true";
}
