// Drawing the traces and the spectrum. A canvas takes its colours from its own style.

const AXIS_HEIGHT = 20;
const DECIBELS = { low: -20, high: 40, step: 20 };

function begin(canvas, left) {
  const { clientWidth, clientHeight } = canvas;
  canvas.width = clientWidth * devicePixelRatio;
  canvas.height = clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  const { color: text, borderTopColor: grid, caretColor: accent, fontFamily } = getComputedStyle(canvas);
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: `12px ${fontFamily}`, textBaseline: "middle", lineJoin: "bevel" });
  const [width, height] = [clientWidth - left - 1, clientHeight - AXIS_HEIGHT];
  pen.translate(left, 0);

  const line = (points, colour, thickness = 1) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness }).beginPath();
    points.forEach(([x, y], index) => (Number.isNaN(points[index - 1]?.[1]) ? pen.moveTo(x, y) : pen.lineTo(x, y)));
    pen.stroke();
  };
  const sideLabel = (words, y, colour = text) => {
    Object.assign(pen, { fillStyle: colour, textAlign: "right" }).fillText(words, -8, Math.max(y, 7), left - 8);
  };
  const tick = (words, share) => {
    line(
      [
        [share * width, 0],
        [share * width, height],
      ],
      grid,
    );
    Object.assign(pen, { fillStyle: text, textAlign: share > 0.97 ? "right" : "center" });
    pen.fillText(words, share * width, height + 13);
  };
  return { width, height, text, grid, accent, line, sideLabel, tick };
}

/** Each trace has a lane that spans ± `microvolts`. */
export function drawTraces(canvas, traces, microvolts, seconds) {
  const plot = begin(canvas, 48);
  const lane = plot.height / traces.length;
  for (let past = 0; past <= seconds; past++) plot.tick(past ? `−${past} s` : "now", 1 - past / seconds);
  traces.forEach(({ name, samples, bold }, row) => {
    const [middle, colour] = [(row + 0.5) * lane, bold ? plot.accent : plot.text];
    const point = (value, index) => [
      (index * plot.width) / samples.length,
      middle - (Math.max(-2, Math.min(2, value / microvolts)) * lane) / 2,
    ];
    plot.sideLabel(name, middle, colour);
    plot.line(Array.from(samples, point), colour);
  });
}

export function drawSpectrum(canvas, points) {
  const plot = begin(canvas, 48);
  const { low, high, step } = DECIBELS;
  const highest = points.at(-1)?.frequency ?? 70;
  const y = (decibels) => plot.height * Math.max(0, Math.min(1, (high - decibels) / (high - low)));
  for (let hz = 0; hz <= highest; hz += 10) plot.tick(hz + 10 > highest ? `${hz} Hz` : `${hz}`, hz / highest);
  for (let decibels = low; decibels <= high; decibels += step) {
    plot.line(
      [
        [0, y(decibels)],
        [plot.width, y(decibels)],
      ],
      plot.grid,
    );
    plot.sideLabel(decibels === high ? `${decibels} dB` : `${decibels}`, y(decibels));
  }
  const point = ({ frequency, density }) => [(frequency / highest) * plot.width, y(10 * Math.log10(density + 1e-9))];
  plot.line(points.map(point), plot.accent, 1.75);
}
