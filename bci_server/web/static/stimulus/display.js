// What the display can show.

const FRAMES_MEASURED = 40;
const HIGHEST_SHARE = 0.45; // of the refresh rate; nearer to a half, the flicker beats with its own alias

export const nextFrame = () => new Promise((resolve) => requestAnimationFrame(resolve));

/** The refresh rate (Hz) from frame timestamps (ms). Browsers round those, so the usual intervals are averaged. */
export function refreshRate(timestamps) {
  const intervals = timestamps.slice(1).map((time, index) => time - timestamps[index]);
  const median = [...intervals].sort((a, b) => a - b)[intervals.length >> 1];
  const usual = intervals.filter((interval) => Math.abs(interval - median) <= 0.3 * median);
  return (1000 * usual.length) / usual.reduce((total, each) => total + each);
}

export async function measureRefreshRate() {
  const timestamps = [];
  while (timestamps.length < FRAMES_MEASURED) timestamps.push(await nextFrame());
  return refreshRate(timestamps);
}

/** Throws if a display at `rate` cannot show every class's frequency. */
export function checkFrequencies(classes, rate) {
  const limit = HIGHEST_SHARE * rate;
  const refused = [...new Set(classes.map(({ frequency }) => frequency).filter((frequency) => frequency > limit))];
  if (!refused.length) return;
  const [lowest, highest] = [Math.min(...refused), Math.max(...refused)];
  throw new Error(
    `This display refreshes at ${Math.round(rate)} Hz, so it cannot show flicker at ` +
      `${lowest === highest ? lowest : `${lowest} to ${highest}`} Hz. Turn off power saving, use a display of ` +
      `${Math.ceil(highest / HIGHEST_SHARE)} Hz or more, or choose frequencies up to ${Math.floor(limit)} Hz.`,
  );
}
