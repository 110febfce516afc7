// The map with its time slider, and the day of whatever is selected on it. explorer.py describes the data.
const MISSING = -(2 ** 31);
const COLOURS = { before: "#8a929c", after: "#0072b2", limit: "#d55e00", ink: "#1d2630", up: "#e69f00", down: "#009e73" };
const LOADING_CLASSES = [
  ["under 40 %", 40, "#b9c2cb", 1.2],
  ["40 to 60 %", 60, "#56b4e9", 1.8],
  ["60 to 80 %", 80, "#0072b2", 2.4],
  ["over 80 %", Infinity, "#e69f00", 3.2],
  ["overloaded", NaN, "#d55e00", 5],
  ["no power flow", NaN, "#cc79a7", 1.2],
];
const OVERLOADED = 4;
const UNKNOWN = 5;
const MOST_CHOICES = 12;
const MOST_SHAPES = 8000; // beyond which the map is drawn with WebGL, if the browser has it

// The inverse of packing.py.
async function unpack({ data, digits, steps }, reference) {
  const packed = Uint8Array.from(atob(data), character => character.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = bytes.length / 4;
  const whole = new Int32Array(size);
  for (let k = 0; k < size; k++) {
    const folded = bytes[k] | (bytes[size + k] << 8) | (bytes[2 * size + k] << 16) | (bytes[3 * size + k] << 24);
    whole[k] = ((folded >>> 1) ^ -(folded & 1)) + (k % steps ? whole[k - 1] : 0);
  }
  if (reference) for (let k = 0; k < size; k++) whole[k] += reference.whole[k];
  const at = (row, step) => (row < 0 || whole[row * steps + step] === MISSING ? null : whole[row * steps + step] / 10 ** digits);
  return { whole, at, day: row => Array.from({ length: steps }, (_, step) => at(row, step)) };
}

function asPlotText(words) {
  return words.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("%{", "&#37;{");
}

function shown(value, digits) {
  return value === null ? "n/a" : value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

class Explorer {
  constructor(data, series) {
    Object.assign(this, { data, series });
    this.controls = Object.fromEntries(["colour-by", "state", "time", "find"].map(id => [id, document.getElementById(id)]));
    this.map = document.getElementById("map");
    this.day = document.getElementById("day");
    this.elements = ["buses", "branches", "devices"].flatMap(group => data[group].label.map((label, k) => ({ group, k, label })));
    const isLarge = data.buses.label.length > MOST_SHAPES && document.createElement("canvas").getContext("webgl");
    this.traceType = isLarge ? "scattergl" : "scatter";
  }

  get step() { return Number(this.controls.time.value); }
  get state() { return this.controls.state.value; }

  async start() {
    const { data, controls } = this;
    for (const [value, textContent] of data.colourings) element("option", controls["colour-by"], { value, textContent });
    for (const value of ["after", "before"]) element("option", controls.state, { value, textContent: data.states[value] });
    controls["colour-by"].value = data.start.colouring;
    Object.assign(controls.time, { max: data.times.length - 1, value: data.start.step });
    document.getElementById("time-controls").hidden = this.day.hidden = data.times.length === 1;
    this.selected = this.named(data.start.element) ?? this.elements[0];
    await this.show();

    for (const id of ["colour-by", "state", "time"]) controls[id].oninput = () => this.showSoon();
    controls.find.oninput = () => {
      const wanted = controls.find.value.trim().toLowerCase();
      const found = wanted ? this.elements.filter(one => one.label.toLowerCase().includes(wanted)) : [];
      this.offer("found", found.slice(0, MOST_CHOICES));
      if (wanted && !found.length) document.getElementById("found").textContent = "Nothing has that in its name.";
    };
    this.map.on("plotly_click", ({ points: [point] }) => this.select({ group: point.data.meta, k: point.customdata }));
    for (const link of document.querySelectorAll("a[data-element]")) {
      link.onclick = () => this.select(this.named(link.dataset.element) ?? this.selected);
    }
  }

  named(id) {
    return this.elements.find(({ label }) => label === id || label.startsWith(`${id} (`));
  }

  select(one) {
    this.selected = one;
    this.showSoon();
  }

  // While the slider is dragged, steps that come too fast are skipped.
  showSoon() {
    this.waiting ??= setTimeout(() => {
      this.waiting = null;
      this.show();
    });
  }

  async show() {
    const { data, step } = this;
    const verdict = data.secure[this.state][step] ? "secure" : "not secure";
    const time = document.getElementById("time-shown");
    time.textContent = `${data.times[step]}: ${verdict}`;
    time.style.color = data.secure[this.state][step] ? "" : COLOURS.limit;
    await Promise.all([this.drawMap(), this.drawSelected()]);
  }

  offer(id, choices) {
    const place = document.getElementById(id);
    place.replaceChildren();
    for (const one of choices) element("button", place, { type: "button", textContent: one.label, onclick: () => this.select(one) });
  }

  placeOf({ group, k }) {
    const { buses, branches, devices } = this.data;
    if (group === "buses") return [buses.x[k], buses.y[k]];
    if (group === "devices") return [buses.x[devices.bus[k]] + devices.dx[k], buses.y[devices.bus[k]] + devices.dy[k]];
    return ["x", "y"].map(axis => (buses[axis][branches.from[k]] + buses[axis][branches.to[k]]) / 2);
  }

  markers(group, rows, marker, describe) {
    const places = rows.map(k => this.placeOf({ group, k }));
    const text = describe && rows.map(k => `${asPlotText(this.data[group].label[k])}<br>${describe(k)}`);
    const [x, y] = [0, 1].map(axis => places.map(place => place[axis]));
    return { type: this.traceType, mode: "markers", x, y, marker, text, meta: group, customdata: rows, hoverinfo: describe ? "text" : "skip" };
  }

  branchTraces(isByLoading) {
    const { buses, branches, tolerance } = this.data;
    const rows = [...branches.label.keys()];
    const loading = rows.map(k => this.series.loading[this.state].at(branches.row[k], this.step));
    const classes = loading.map((percent, k) => {
      if (percent === null) return branches.row[k] < 0 ? 0 : UNKNOWN;
      if (percent > (branches.limit[k] ?? Infinity) + tolerance.percent) return OVERLOADED;
      return LOADING_CLASSES.findIndex(([, below]) => percent < below);
    });
    const colourOf = rank => LOADING_CLASSES[isByLoading || rank >= OVERLOADED ? rank : 0][2];
    const lines = LOADING_CLASSES.map(([, , , width], rank) => {
      const own = rows.filter(k => classes[k] === rank);
      const [x, y] = [buses.x, buses.y].map(axis => own.flatMap(k => [axis[branches.from[k]], axis[branches.to[k]], null]));
      return { type: this.traceType, mode: "lines", x, y, line: { color: colourOf(rank), width }, hoverinfo: "skip" };
    });
    const describe = k => `${shown(loading[k], 1)} %`;
    const isTransformer = k => branches.label[k].startsWith("trafo");
    // Lines take clicks at their middles. A transformer often has both ends in one place, so it gets a shape of its own.
    const middles = this.markers("branches", rows.filter(k => !isTransformer(k) && branches.row[k] >= 0), { size: 4, color: "rgba(0,0,0,0)" }, describe);
    const transformers = rows.filter(isTransformer);
    const look = { symbol: "diamond", size: 2.2 * this.data.dot + 4, color: transformers.map(k => colourOf(classes[k])) };
    return [...lines, middles, this.markers("branches", transformers, look, describe)];
  }

  busTraces(colouring) {
    const { buses, scales, dot, tolerance } = this.data;
    const rows = [...buses.label.keys()];
    const voltage = rows.map(k => this.series.voltage[this.state].at(k, this.step));
    const price = rows.map(k => this.series.price.after.at(k, this.step));
    const values = { voltage, price }[colouring];
    const marker = { size: values || dot > 6 ? dot : 1, color: "#fff", line: { color: COLOURS.before, width: 0.6 } };
    if (values) {
      const { low, high, colours, label } = scales[colouring];
      const colorscale = colours.map((colour, k) => [k / (colours.length - 1), colour]);
      const colorbar = { title: { text: label, side: "right" }, thickness: 12, len: 0.8, outlinewidth: 0 };
      Object.assign(marker, { color: values, cmin: low, cmax: high, colorscale, colorbar, showscale: true });
    }
    const isOutside = k => voltage[k] !== null
      && (voltage[k] > (buses.high[k] ?? Infinity) + tolerance.pu || voltage[k] < (buses.low[k] ?? 0) - tolerance.pu);
    const describe = k => `${shown(voltage[k], 4)} pu` + (price[k] === null ? "" : `, ${shown(price[k], 2)} EUR/MWh`);
    return [
      this.markers("buses", buses.sources, { symbol: "square-open", size: 2.2 * dot + 10, color: COLOURS.ink }),
      this.markers("buses", rows.filter(isOutside), { symbol: "circle-open", size: 1.7 * dot + 2, color: COLOURS.limit }),
      this.markers("buses", rows, marker, describe),
    ];
  }

  deviceTraces() {
    const { devices, dot } = this.data;
    const [before, after] = [this.series.power.before, this.series.power.after];
    const changeOf = k => devices.sign[k] * ((after.at(k, this.step) ?? NaN) - (before.at(k, this.step) ?? NaN));
    const rows = this.state === "after" ? [...devices.label.keys()] : [];
    return [["up", 1], ["down", -1]].map(([direction, sign]) => {
      const look = { symbol: `triangle-${direction}`, size: Math.max(dot + 1, 9), color: COLOURS[direction] };
      const describe = k => {
        const { factor, unit, digits } = this.powerUnit(k);
        return `${shown(factor * Math.abs(changeOf(k)), digits)} ${unit} ${direction}`;
      };
      return this.markers("devices", rows.filter(k => sign * changeOf(k) > this.data.tolerance.mw), look, describe);
    });
  }

  drawMap() {
    const colouring = this.controls["colour-by"].value;
    const isByLoading = colouring === "loading";
    const ring = this.markers(this.selected.group, [this.selected.k], { symbol: "circle-open", size: 26, color: COLOURS.ink, line: { width: 2 } });
    const traces = [...this.branchTraces(isByLoading), ...this.deviceTraces(), ...this.busTraces(colouring), ring];
    const [x, y] = this.data.ranges.map(range => ({ visible: false, range: [...range] }));
    const layout = {
      margin: { l: 4, r: 90, t: 4, b: 4 },
      xaxis: x,
      yaxis: { ...y, scaleanchor: this.data.is_geographic ? "x" : undefined },
      hovermode: "closest",
      uirevision: "keeps the zoom",
    };
    const key = document.getElementById("map-key");
    key.replaceChildren();
    const entries = [
      ...LOADING_CLASSES.slice(isByLoading ? 0 : OVERLOADED).map(([words, , colour]) => ["━", colour, words]),
      ["○", COLOURS.limit, "outside its voltage limits"],
      ["▲", COLOURS.up, "device that injects more, or uses less"],
      ["▼", COLOURS.down, "device that injects less, or uses more"],
      ["◆", LOADING_CLASSES[0][2], "transformer"],
      ["□", COLOURS.ink, "source"],
    ];
    for (const [symbol, colour, words] of entries) {
      element("b", key, { textContent: `${symbol}\u00a0` }).style.color = colour;
      key.append(`${words}\u2003 `);
    }
    return Plotly.react(this.map, traces, inHouseStyle(layout), PLOT_OPTIONS);
  }

  powerUnit(k) {
    return this.data.devices.in_kw[k] ? { factor: 1000, unit: "kW", digits: 2 } : { factor: 1, unit: "MW", digits: 3 };
  }

  // What can be said of the selected element: each quantity with its row in the series, and its limits.
  quantities() {
    const { group, k } = this.selected;
    const { buses, branches, devices } = this.data;
    if (group === "branches") return [{ name: "loading", title: "Loading, %", row: branches.row[k], digits: 1, limits: [branches.limit[k]] }];
    if (group === "buses") {
      return [
        { name: "voltage", title: "Voltage, pu", row: k, digits: 4, limits: [buses.low[k], buses.high[k]] },
        { name: "price", title: "Price, EUR/MWh", row: k, digits: 2 },
      ];
    }
    const { factor, unit, digits } = this.powerUnit(k);
    return [
      { name: "power", title: `${devices.sign[k] > 0 ? "Generation" : "Consumption"}, ${unit}`, row: k, digits, factor },
      { name: "energy", title: `Stored energy, ${unit}h`, row: k, digits, factor },
    ];
  }

  neighbours() {
    const { group, k } = this.selected;
    const { branches, devices } = this.data;
    const ends = group === "branches" ? [branches.from[k], branches.to[k]] : [devices.bus[k]];
    if (group !== "buses") return ends.map(bus => this.elements[bus]);
    return this.elements.filter(one => (one.group === "devices" && devices.bus[one.k] === k)
      || (one.group === "branches" && branches.row[one.k] >= 0 && (branches.from[one.k] === k || branches.to[one.k] === k))).reverse();
  }

  drawSelected() {
    const { data, step } = this;
    const { group, k } = this.selected;
    document.getElementById("selected").textContent = data[group].label[k] + (group === "devices" ? `: ${data.devices.kind[k]}` : "");
    this.offer("neighbours", this.neighbours());
    const quantities = this.quantities().map(one => {
      const days = ["before", "after"].map(state =>
        this.series[one.name][state]?.day(one.row).map(value => (value === null ? null : value * (one.factor ?? 1))));
      return { ...one, days };
    }).filter(one => one.days[1].some(value => value !== null));

    const table = document.getElementById("values");
    table.replaceChildren();
    const header = table.insertRow();
    for (const textContent of ["", data.states.before, data.states.after]) element("th", header, { textContent });
    for (const { title, days, digits } of quantities) {
      const row = table.insertRow();
      for (const words of [title, ...days.map(day => (day ? shown(day[step], digits) : ""))]) row.insertCell().textContent = words;
    }
    return this.day.hidden || this.drawDay(quantities);
  }

  drawDay(quantities) {
    const { data, step } = this;
    const time = data.edges[step];
    const shapes = [{ type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, line: { color: COLOURS.ink, width: 1 } }];
    const layout = {
      height: 60 + 170 * Math.max(quantities.length, 1.5),
      margin: { l: 58, r: 14, t: 22, b: 40 },
      grid: { rows: Math.max(quantities.length, 1), columns: 1, ygap: 0.12 },
      xaxis: { type: "date", range: [data.edges[0], data.edges.at(-1)], tickformat: "%H:%M\n%d %b", hoverformat: "%d %b %H:%M" },
      hovermode: "x unified",
      uirevision: `${this.selected.group} ${this.selected.k}`,
      shapes,
    };
    const traces = quantities.flatMap(({ title, days, digits, limits }, panel) => {
      const suffix = panel ? panel + 1 : "";
      // The axis spans at least a hundred of the last digits, so that rounding does not look like a change.
      const known = [...days.flat(), ...(limits ?? [])].filter(Number.isFinite);
      const [low, high] = [Math.min(...known), Math.max(...known)];
      const margin = Math.max(0.06 * (high - low), (100 * 10 ** -digits - (high - low)) / 2);
      const range = [low - margin, high + margin];
      layout[`yaxis${suffix}`] = { ...AXIS_LOOK, title: { text: title, standoff: 6 }, hoverformat: `,.${digits}f`, range };
      for (const limit of (limits ?? []).filter(limit => limit !== null)) {
        const line = { color: COLOURS.limit, width: 1.2, dash: "dash" };
        shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, yref: `y${suffix}`, y0: limit, y1: limit, line });
      }
      return ["before", "after"].flatMap((state, k) => (days[k] ? [{
        x: data.edges,
        y: [...days[k], days[k].at(-1)],
        yaxis: `y${suffix}`,
        name: asPlotText(data.states[state]),
        mode: "lines",
        line: { shape: "hv", color: COLOURS[state], width: 1.8 },
      }] : []));
    });
    this.day.style.height = `${layout.height}px`;
    return Plotly.react(this.day, traces, inHouseStyle(layout), PLOT_OPTIONS);
  }
}

async function startExplorer(place) {
  const data = JSON.parse(place.querySelector("script").textContent);
  const series = {};
  for (const [name, { before, after }] of Object.entries(data.series)) {
    series[name] = { after: await unpack(after) };
    if (before) series[name].before = await unpack(before, series[name].after);
  }
  await new Explorer(data, series).start();
}
