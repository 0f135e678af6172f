// The map, on a canvas: thousands of shapes repaint far faster there than as elements.

function outline(rings, close = true) {
  const path = new Path2D();
  for (const ring of rings) {
    for (let at = 0; at < ring.length; at += 2) path[at ? "lineTo" : "moveTo"](ring[at], ring[at + 1]);
    if (close) path.closePath();
  }
  return path;
}

class GroupMap {
  constructor(canvas) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    this.borders = document.createElement("canvas");
    const largest = Math.min(190, 600 / Math.max(data.dots.length, 1) ** 0.36);
    this.dots = data.dots.map(([group, x, y, size]) => {
      const path = new Path2D();
      const radius = largest * Math.sqrt(Math.max(size, 0.05));
      path.arc(x, y, radius, 0, 2 * Math.PI);
      return { group, path, x, y: y - radius };
    });
    this.polygons = data.polygons.map(([group, rings]) => ({ group, path: outline(rings) }));
    this.shapes = [...this.polygons, ...this.dots];
  }

  resize() {
    const [width, height] = data.size;
    this.canvas.parentNode.style.maxWidth = `${(520 * width) / height}px`;
    this.pixel = width / this.canvas.clientWidth;
    this.scale = devicePixelRatio / this.pixel;
    for (const canvas of [this.canvas, this.borders]) {
      canvas.width = Math.round(width * this.scale);
      canvas.height = Math.round(height * this.scale);
    }
    // Borders never change, so they are drawn once and laid over each frame.
    const context = this.borders.getContext("2d");
    context.scale(this.scale, this.scale);
    context.strokeStyle = "#555";
    context.lineWidth = this.pixel * (this.polygons.length > 500 ? 0.12 : 0.5);
    for (const { path } of this.polygons) context.stroke(path);
  }

  draw(colourOf, chosen) {
    const context = this.context;
    const stroke = (path, colour, width) => {
      context.strokeStyle = colour;
      context.lineWidth = width * this.pixel;
      context.stroke(path);
    };
    const fill = ({ group, path }) => {
      context.fillStyle = colourOf(group);
      context.fill(path);
    };
    context.setTransform(this.scale, 0, 0, this.scale, 0, 0);
    context.clearRect(0, 0, ...data.size);
    context.lineJoin = "round";
    stroke(outline(data.guides, false), "#d5d5d5", 1);
    this.polygons.forEach(fill);
    context.drawImage(this.borders, 0, 0, this.borders.width / this.scale, this.borders.height / this.scale);
    for (const dot of this.dots) {
      fill(dot);
      stroke(dot.path, "#555", 0.4);
    }
    Object.assign(context, { fillStyle: "#1f2428", textAlign: "center", font: `${13 * this.pixel}px sans-serif` });
    for (const dot of data.labelled ? this.dots : []) context.fillText(data.names[dot.group], dot.x, dot.y - 5 * this.pixel);
    const selected = this.shapes.find(({ group }) => group === chosen);
    if (selected) {
      stroke(selected.path, "#fff", 4);
      stroke(selected.path, "#0072b2", 2);
    }
  }

  /** The topmost group under a pointer event, or -1. */
  groupAt({ offsetX, offsetY }) {
    const [x, y] = [offsetX * devicePixelRatio, offsetY * devicePixelRatio];
    return this.shapes.findLast(({ path }) => this.context.isPointInPath(path, x, y))?.group ?? -1;
  }
}

/** The colour scale for values up to `top`, which it also shows in the legend. */
function colourScale(top, logarithmic) {
  const decades = 4;
  const position = (value) => (logarithmic ? 1 + Math.log10(value / top) / decades : value / top);
  const power = Math.floor(Math.log10(top));
  const ticks = logarithmic ? Array.from({ length: decades }, (_, at) => 10 ** (power - at)) : roundTicks(0, top, 4);
  byId("ramp").style.background = `linear-gradient(to right, ${data.ramp})`;
  byId("ticks").replaceChildren();
  for (const tick of ticks) element("span", format(tick), byId("ticks")).style.left = `${100 * position(tick)}%`;
  return (value) => {
    if (!Number.isFinite(value)) return "#c4c8cc";
    return position(value) < 0 ? "#fffef5" : data.ramp[Math.round(Math.min(position(value), 1) * (data.ramp.length - 1))];
  };
}
