// A display for tests: frames at a chosen rate, of which none is dropped unless the test says so.
// `shown` gets each frame in which a target is lit, with every target's opacity.

window.display = { rate: 60, shown: [], dropsWanted: 0, rateOnceLit: null };
{
  let waiting = new Map();
  let lastId = 0;
  let time = performance.now();
  let litFrames = 0;
  window.requestAnimationFrame = (callback) => (waiting.set(++lastId, callback), lastId);
  window.cancelAnimationFrame = (id) => waiting.delete(id);
  display.lights = () => [...document.querySelectorAll(".target .light")].map(({ style }) => Number(style.opacity));

  const frame = () => {
    time += 1000 / ((litFrames && display.rateOnceLit) || display.rate);
    if (litFrames === 5 && display.dropsWanted > 0) {
      display.dropsWanted -= 1;
      time += 1000 / display.rate;
    }
    const callbacks = waiting;
    waiting = new Map();
    for (const callback of callbacks.values()) callback(time);
    const lights = display.lights();
    litFrames = lights.some(Boolean) ? litFrames + 1 : 0;
    if (litFrames) display.shown.push({ time, lights });
    const wait = time + 1000 / display.rate - performance.now();
    if (wait > 0) setTimeout(frame, wait);
    else hurry.port2.postMessage(null);
  };
  const hurry = new MessageChannel();
  hurry.port1.onmessage = frame;
  frame();
}
