// Turns and plays a surface on a plain canvas, so that it needs neither WebGL nor a library.
(() => {
  const byId = (id) => document.getElementById(id);
  const run = JSON.parse(byId("frames").textContent);
  const unpack = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const points = unpack(run.points, Float32Array), triangles = unpack(run.triangles, Uint32Array);
  const anchors = unpack(run.anchors, Float32Array), arrows = unpack(run.arrows, Int8Array);
  const fields = run.fields.map((field) => ({
    ...field, levels: unpack(field.levels, Uint8Array), colours: unpack(field.colours, Uint32Array),
  }));
  const NO_DATA = 255, GREY = new Uint32Array(new Uint8Array([...run.noData, 255]).buffer)[0], INK = 0xff404040;

  const canvas = byId("surface"), pen = canvas.getContext("2d"), slider = byId("frame"), menu = byId("field");
  const width = canvas.width, height = canvas.height - 70, image = pen.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer), depths = new Float32Array(width * height);
  let axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
  let scale = 0.46 * Math.min(width / run.reach[0], height / run.reach[1]), player = null, isDue = false;

  function turned(vectors, start, count, factor) {
    const out = new Float32Array(count);
    for (let i = 0; i < count; i += 3) {
      const x = vectors[start + i], y = vectors[start + i + 1], z = vectors[start + i + 2];
      axes.forEach((axis, k) => { out[i + k] = (k === 1 ? -factor : factor) * (axis[0] * x + axis[1] * y + axis[2] * z); });
    }
    return out;
  }

  function placed(vectors) {
    const out = turned(vectors, 0, vectors.length, scale);
    for (let i = 0; i < out.length; i += 3) { out[i] += width / 2; out[i + 1] += height / 2; }
    return out;
  }

  function fill(field, frame) {
    const at = placed(points), levels = field.levels.subarray(frame * points.length / 3);
    pixels.fill(0);
    depths.fill(-Infinity);
    for (let t = 0; t < triangles.length; t += 3) {
      const a = triangles[t], b = triangles[t + 1], c = triangles[t + 2];
      const ax = at[3 * a], ay = at[3 * a + 1], bx = at[3 * b], by = at[3 * b + 1], cx = at[3 * c], cy = at[3 * c + 1];
      const area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay);
      const isKnown = Math.max(levels[a], levels[b], levels[c]) < NO_DATA;
      const right = Math.min(Math.max(ax, bx, cx), width - 1), bottom = Math.min(Math.max(ay, by, cy), height - 1);
      for (let y = Math.max(Math.ceil(Math.min(ay, by, cy)), 0); y <= bottom; y++) {
        for (let x = Math.max(Math.ceil(Math.min(ax, bx, cx)), 0); x <= right; x++) {
          const v = ((x - ax) * (cy - ay) - (cx - ax) * (y - ay)) / area;
          const w = ((bx - ax) * (y - ay) - (x - ax) * (by - ay)) / area, u = 1 - v - w;
          const depth = u * at[3 * a + 2] + v * at[3 * b + 2] + w * at[3 * c + 2], pixel = y * width + x;
          if (Math.min(u, v, w) >= -1e-4 && depth > depths[pixel]) {
            depths[pixel] = depth;
            pixels[pixel] = isKnown ? field.colours[Math.round(u * levels[a] + v * levels[b] + w * levels[c])] : GREY;
          }
        }
      }
    }
    // An outline wherever the depth jumps shows the shape, and leaves the colours true.
    for (let pixel = 0; pixel < pixels.length - width; pixel++) {
      const depth = depths[pixel];
      if (Math.abs(depth - depths[pixel + 1]) > 15 || Math.abs(depth - depths[pixel + width]) > 15) pixels[pixel] = INK;
    }
    pen.putImageData(image, 0, 0);
  }

  function arrow(x, y, dx, dy) {
    const corner = (along, across) => [x + along * dx - across * dy, y + along * dy + across * dx];
    pen.moveTo(...corner(0.5, 0));
    for (const [along, across] of [[0.1, 0.16], [0.12, 0.04], [-0.5, 0.04], [-0.5, -0.04], [0.12, -0.04], [0.1, -0.16]]) {
      pen.lineTo(...corner(along, across));
    }
  }

  function drawArrows(frame) {
    const at = placed(anchors), steps = turned(arrows, frame * anchors.length, anchors.length, scale * run.arrowUnit);
    pen.beginPath();
    for (let i = 0; i < at.length; i += 3) {
      const x = Math.round(at[i]), y = Math.round(at[i + 1]), isInside = x >= 0 && x < width && y >= 0 && y < height;
      if (isInside && at[i + 2] > depths[y * width + x] - 0.02 * scale) arrow(at[i], at[i + 1], steps[i], steps[i + 1]);
    }
    arrow(0.2 * width, height + 16, run.key[0] * scale, 0);
    pen.fill();
    pen.fillText(run.key[1], 0.2 * width, height + 42);
  }

  function drawBar(field) {
    const left = 0.42 * width, length = 0.45 * width, bytes = new Uint8Array(field.colours.buffer);
    for (let level = 0; level < NO_DATA; level++) {
      pen.fillStyle = `rgb(${bytes.subarray(4 * level, 4 * level + 3).join()})`;
      pen.fillRect(left + length * level / NO_DATA, height + 8, length / NO_DATA + 1, 14);
    }
    pen.fillStyle = "black";
    for (const [share, text] of field.ticks) {
      pen.fillRect(left + share * length, height + 22, 1, 5);
      pen.fillText(text, left + share * length, height + 42);
    }
    pen.fillText(field.label, left + length / 2, height + 62);
  }

  function draw() {
    const field = fields[menu.selectedIndex], frame = Number(slider.value);
    isDue = false;
    pen.clearRect(0, 0, width, canvas.height);
    Object.assign(pen, { font: "15px system-ui, sans-serif", textAlign: "center" });
    fill(field, frame);
    drawBar(field);
    drawArrows(frame);
    byId("clock").textContent = run.clocks[frame];
  }

  function redraw() {
    if (!isDue) requestAnimationFrame(draw);
    isDue = true;
  }

  function turn(first, second, angle) {
    const [one, other] = [axes[first], axes[second]], cos = Math.cos(angle), sin = Math.sin(angle);
    axes[first] = one.map((part, k) => cos * part + sin * other[k]);
    axes[second] = other.map((part, k) => cos * part - sin * one[k]);
  }

  let held = null;
  canvas.onpointerdown = (event) => { held = event; canvas.setPointerCapture(event.pointerId); };
  canvas.onpointerup = canvas.onpointercancel = () => { held = null; };
  canvas.onpointermove = (event) => {
    if (!held) return;
    turn(0, 2, (event.clientX - held.clientX) / 150);
    turn(1, 2, (held.clientY - event.clientY) / 150);
    held = event;
    redraw();
  };
  canvas.onwheel = (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    scale *= Math.exp(-Math.max(-20, Math.min(20, event.deltaY)) / 100);
    redraw();
  };
  byId("play").onclick = (event) => {
    const next = () => { slider.value = (Number(slider.value) + 1) % run.clocks.length; redraw(); };
    player = player ? clearInterval(player) : setInterval(next, Math.max(70, Math.min(400, 4000 / run.clocks.length)));
    event.target.textContent = player ? "Pause" : "Play";
  };
  fields.forEach((field) => menu.add(new Option(field.label)));
  slider.max = run.clocks.length - 1;
  slider.value = slider.max;
  slider.hidden = byId("play").hidden = run.clocks.length < 2;
  slider.oninput = menu.onchange = redraw;
  draw();
})();
