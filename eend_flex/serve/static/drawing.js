// Painting the waveform and the lanes. A view is { start, length, position }, in seconds.

const TICKS = [0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200];
const AXIS_HEIGHT = 18;

export function clock(seconds, decimals = 0) {
  const scale = 10 ** decimals;
  const rounded = Math.round(seconds * scale) / scale;
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

function paint(canvas, view, content) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const [pen, style] = [canvas.getContext("2d"), getComputedStyle(canvas)];
  const x = (time) => ((time - view.start) / view.length) * width;
  const ink = (name) => (pen.fillStyle = style.getPropertyValue(name));
  pen.scale(devicePixelRatio, devicePixelRatio);
  content({ pen, width, height, x, ink });
  ink("--text");
  pen.fillRect(x(view.position) - 1, 0, 2, height);
}

export function drawLane(canvas, view, spans) {
  paint(canvas, view, ({ pen, width, height, x, ink }) => {
    ink("--colour");
    for (const [start, end] of spans) {
      if (x(end) > 0 && x(start) < width) pen.fillRect(x(start), 4, Math.max(x(end) - x(start), 0.5), height - 8);
    }
  });
}

export function drawWaveform(canvas, view, { peaks, peakSeconds, loudest }) {
  paint(canvas, view, ({ pen, width, height, x, ink }) => {
    const middle = (height + AXIS_HEIGHT) / 2;
    const index = (column) => Math.floor((view.start + (column / width) * view.length) / peakSeconds);
    ink("--line");
    for (let column = 0; column < width && index(column) < peaks.length; column++) {
      let peak = peaks[index(column)];
      for (let i = index(column), end = Math.min(index(column + 1), peaks.length); i < end; i++) {
        peak = Math.max(peak, peaks[i]);
      }
      const half = Math.max(0.5, (peak / loudest) * (height - middle - 2));
      pen.fillRect(column, middle - half, 1, 2 * half);
    }
    ink("--quiet");
    pen.font = "11px system-ui, sans-serif";
    const step = TICKS.find((seconds) => (seconds / view.length) * width > 64) ?? view.length;
    for (let time = Math.ceil(view.start / step) * step; x(time) < width - 40; time += step) {
      pen.fillRect(x(time), 0, 1, AXIS_HEIGHT - 4);
      pen.fillText(clock(time, step < 1 ? 1 : 0), x(time) + 4, 12);
    }
  });
}
