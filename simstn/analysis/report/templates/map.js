// The interactive map in the HTML report of one run. It draws one frame (one slot) at a time into
// the elements of trace.html: a map of the region, a close-up of the town, and a table of costs.
//
// map_data.py makes the data. A point is [east, north] in km from the area's centre, or null if
// there is none. APs are numbered with the beams first and the stations after them.
//
//   data.frames     the frames, in order of time
//   data.first      the index of the frame to show at the start
//   data.stride     the number of slots from one frame to the next
//   data.slot_s     the length of a slot, in s
//   data.stations   the point of each station in the first slot
//   data.station_tiers  the name of each station's tier
//   data.ap_names   the name of each AP, such as "beam 0" or "base station 2"
//   data.gateways   the point of each gateway
//   data.users      the point of each user in the first slot
//   data.town       [east, north, half-width] of the close-up, in km
//   data.outcomes   the words for each code of simstn.Outcome
//
//   frame.slot        the number of the slot
//   frame.cost        its cost
//   frame.ids         for each serving node, the number of its satellite, or -1
//   frame.satellites  for each serving node, the point below its satellite
//   frame.centres     for each beam, the point that it aims at
//   frame.footprints  for each beam, the points of its 3 dB contour
//   frame.users       for each user, its point; or null if users do not move
//   frame.stations    for each station, its point; or null if stations do not move
//   frame.requests    for each user, the content that it asked for, or -1
//   frame.outcomes    for each user, a code of simstn.Outcome
//   frame.serving     for each user, the APs that give it a notable part of its signal
//   frame.groups      a row for each stream: [content, users, APs, consumed power, backhaul, cost],
//                     in which the content is a number, or a text with the band and the parts
"use strict";
(() => {
  const MAP_SIZE = 500; // The width and height of each map's viewBox in trace.html.
  const SERVED = 1; // simstn.Outcome.SERVED
  const FRAME_INTERVAL_MS = 250;
  // With more requests than this, their numbers would hide the close-up.
  const MAX_LABELLED_USERS = 60;
  // The map of the region is this many times as wide as what it must show.
  const REGION_MARGIN = 1.12;

  // The colours of simstn.figures.
  const BLUE = "#0072B2";
  const ORANGE = "#E69F00";
  const RED = "#D55E00";
  const GREEN = "#009E73";
  const GREY = "#777";

  // The SVG attributes of each kind of marker. The path `d` is centred on (0, 0).
  const MARKERS = {
    // A dot.
    idleUser: { d: "M-2 0a2 2 0 1 0 4 0a2 2 0 1 0 -4 0", fill: GREY },
    // A cross.
    unservedUser: { d: "M-5 -5L5 5M-5 5L5 -5", stroke: RED, "stroke-width": 3 },
    // A square.
    beamUser: { d: "M-4 -4h8v8h-8z", fill: ORANGE, stroke: "#000", "stroke-width": 0.6 },
    // A circle.
    stationUser: { d: "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0 -9 0", fill: BLUE },
    // A triangle.
    station: { d: "M0 -8L7 5H-7z" },
    // A hollow triangle that points down.
    furtherStation: { d: "M0 8L7 -5H-7z", fill: "#fff", "fill-opacity": 0.5, stroke: "#000" },
    // A diamond.
    gateway: { d: "M0 -10L10 0L0 10L-10 0z", fill: "none", stroke: GREY },
    // A plus sign.
    beamCentre: { d: "M-7 0H7M0 -7V7", stroke: BLUE, "stroke-width": 1.5 },
    // A star.
    satellite: {
      d: "M0 -10L2.4 -3.2L9.5 -3.1L3.8 1.2L5.9 8.1L0 4L-5.9 8.1L-3.8 1.2L-9.5 -3.1L-2.4 -3.2z",
      fill: GREEN,
    },
  };
  const FOOTPRINT = { fill: BLUE, "fill-opacity": 0.07, stroke: BLUE, "stroke-dasharray": "5 3" };
  const BEAM_LINK = { stroke: GREY, "stroke-dasharray": "2 2" };
  const STATION_LINK = { stroke: "#999" };
  const GROUND_TRACK = { stroke: GREEN, "stroke-width": 1.5 };

  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("map-data").textContent);
  const beamCount = data.frames[0].centres.length;
  const isBeam = (ap) => ap < beamCount;
  const isStation = (ap) => ap >= beamCount;

  // Draws on an SVG element, which it empties first. Its methods take points in km.
  class MapView {
    constructor(svg, [eastKm, northKm, halfWidthKm]) {
      this.svg = svg;
      this.eastKm = eastKm;
      this.northKm = northKm;
      this.pixelsPerKm = MAP_SIZE / (2 * halfWidthKm);
      svg.replaceChildren();
      this.drawScaleBar(halfWidthKm / 2);
    }

    // In SVG, y grows downwards.
    toPixels([eastKm, northKm]) {
      const x = MAP_SIZE / 2 + (eastKm - this.eastKm) * this.pixelsPerKm;
      const y = MAP_SIZE / 2 - (northKm - this.northKm) * this.pixelsPerKm;
      return [x, y];
    }

    addElement(tag, attributes, parent = this.svg) {
      const element = document.createElementNS(this.svg.namespaceURI, tag);
      for (const [name, value] of Object.entries(attributes)) {
        element.setAttribute(name, value);
      }
      return parent.appendChild(element);
    }

    // The bar is in the bottom left corner, and is 1, 2 or 5 times a power of ten long.
    drawScaleBar(longestKm) {
      const powerOfTen = 10 ** Math.floor(Math.log10(longestKm));
      const lengthKm = powerOfTen * [5, 2, 1].find((factor) => factor * powerOfTen <= longestKm);
      const path = `M14 480v6h${lengthKm * this.pixelsPerKm}v-6`;
      this.addElement("path", { d: path, stroke: "#444", fill: "none" });
      const label = this.addElement("text", { x: 18, y: 480 });
      label.textContent = `${Number(lengthKm.toPrecision(1))} km`;
    }

    drawLine(points, look) {
      const pixels = points.map((point) => this.toPixels(point));
      this.addElement("polyline", { points: pixels.join(" "), fill: "none", ...look });
    }

    drawPolygon(points, look) {
      const pixels = points.map((point) => this.toPixels(point));
      this.addElement("polygon", { points: pixels.join(" "), ...look });
    }

    drawMarker(point, marker, tooltip) {
      const transform = `translate(${this.toPixels(point)})`;
      const path = this.addElement("path", { transform, ...marker });
      this.addElement("title", {}, path).textContent = tooltip;
    }

    // The text stands above and to the right of the point, clear of its marker.
    drawLabel(point, text) {
      const [x, y] = this.toPixels(point);
      this.addElement("text", { x: x + 8, y: y - 6 }).textContent = text;
    }
  }

  // Returns [east, north, half-width] of a square that holds all frames, so the map stays still.
  function regionSquare() {
    const points = [];
    for (const frame of data.frames) {
      points.push(...frame.satellites, ...frame.footprints.flat());
      points.push(...userPoints(frame), ...stationPoints(frame));
    }
    let west = Infinity;
    let east = -Infinity;
    let south = Infinity;
    let north = -Infinity;
    for (const [pointEast, pointNorth] of points.filter((point) => point !== null)) {
      west = Math.min(west, pointEast);
      east = Math.max(east, pointEast);
      south = Math.min(south, pointNorth);
      north = Math.max(north, pointNorth);
    }
    const widthKm = Math.max(east - west, north - south, 1);
    return [(west + east) / 2, (south + north) / 2, (REGION_MARGIN * widthKm) / 2];
  }

  function userPoints(frame) {
    return frame.users ?? data.users;
  }

  function stationPoints(frame) {
    return frame.stations ?? data.stations;
  }

  function requestCount(frame) {
    return frame.requests.filter((content) => content >= 0).length;
  }

  function userMarker(frame, user) {
    if (frame.requests[user] < 0) return MARKERS.idleUser;
    if (frame.outcomes[user] !== SERVED) return MARKERS.unservedUser;
    if (frame.serving[user].some(isBeam)) return MARKERS.beamUser;
    return MARKERS.stationUser;
  }

  function apName(ap) {
    return data.ap_names[ap];
  }

  // Returns such as "User 3: content 5, served by beam 0".
  function userTooltip(frame, user) {
    const content = frame.requests[user];
    const aps = frame.serving[user];
    const request = content < 0 ? "" : `content ${content}, `;
    const outcome = data.outcomes[frame.outcomes[user]];
    const senders = aps.length > 0 ? ` by ${aps.map(apName).join(", ")}` : "";
    return `User ${user}: ${request}${outcome}${senders}`;
  }

  function drawStationsAndUsers(map, frame, { labelRequests }) {
    for (const [station, point] of stationPoints(frame).entries()) {
      const isBaseStation = data.station_tiers[station] === "base_station";
      const marker = isBaseStation ? MARKERS.station : MARKERS.furtherStation;
      map.drawMarker(point, marker, apName(beamCount + station));
    }
    for (const [user, point] of userPoints(frame).entries()) {
      map.drawMarker(point, userMarker(frame, user), userTooltip(frame, user));
      if (labelRequests && frame.requests[user] >= 0) {
        map.drawLabel(point, frame.requests[user]);
      }
    }
  }

  function drawBeams(map, frame) {
    for (const [beam, outline] of frame.footprints.entries()) {
      if (outline[0] === null) continue; // The beam has no satellite.
      map.drawPolygon(outline, FOOTPRINT);
      map.drawMarker(frame.centres[beam], MARKERS.beamCentre, `Beam ${beam}`);
      for (const [user, point] of userPoints(frame).entries()) {
        if (frame.serving[user].includes(beam)) {
          map.drawLine([frame.centres[beam], point], BEAM_LINK);
        }
      }
    }
  }

  // Returns the points below a serving node's satellite, from its handover in to its handover out.
  function groundTrack(frameIndex, node) {
    const satelliteId = data.frames[frameIndex].ids[node];
    const hasSameSatellite = (index) => data.frames[index]?.ids[node] === satelliteId;
    let first = frameIndex;
    while (hasSameSatellite(first - 1)) first--;
    let last = frameIndex;
    while (hasSameSatellite(last + 1)) last++;
    return data.frames.slice(first, last + 1).map((frame) => frame.satellites[node]);
  }

  function drawSatellites(map, frameIndex) {
    const frame = data.frames[frameIndex];
    for (const [node, point] of frame.satellites.entries()) {
      if (point === null) continue;
      map.drawLine(groundTrack(frameIndex, node), GROUND_TRACK);
      map.drawMarker(point, MARKERS.satellite, `Satellite ${frame.ids[node]}`);
      map.drawLabel(point, frame.ids[node]);
    }
  }

  function drawRegion(frameIndex) {
    const frame = data.frames[frameIndex];
    const map = new MapView(byId("region"), region);
    for (const [gateway, point] of data.gateways.entries()) {
      map.drawMarker(point, MARKERS.gateway, `Gateway ${gateway}`);
    }
    drawBeams(map, frame);
    drawSatellites(map, frameIndex);
    drawStationsAndUsers(map, frame, { labelRequests: false });
  }

  function drawTown(frame) {
    const map = new MapView(byId("town"), data.town);
    for (const [user, point] of userPoints(frame).entries()) {
      for (const ap of frame.serving[user].filter(isStation)) {
        map.drawLine([stationPoints(frame)[ap - beamCount], point], STATION_LINK);
      }
    }
    drawStationsAndUsers(map, frame, { labelRequests: requestCount(frame) <= MAX_LABELLED_USERS });
  }

  // Returns such as "beam 0; base stations 1, 2".
  function clusterInWords(aps) {
    const numbersByKind = new Map();
    for (const ap of aps) {
      const [, kind, number] = apName(ap).match(/(.*) (\d+)/);
      numbersByKind.set(kind, [...(numbersByKind.get(kind) ?? []), number]);
    }
    const parts = [];
    for (const [kind, numbers] of numbersByKind) {
      const hasPlural = kind === "beam" || kind === "base station"; // A tier's name stays as it is.
      const noun = hasPlural && numbers.length > 1 ? `${kind}s` : kind;
      parts.push(`${noun} ${numbers.join(", ")}`);
    }
    return parts.join("; ");
  }

  function fillCostTable(frame) {
    const body = byId("groups");
    body.replaceChildren();
    for (const [content, userCount, aps, ...totals] of frame.groups) {
      const row = body.insertRow();
      row.insertCell().textContent = content ?? "The others";
      row.insertCell().textContent = userCount;
      row.insertCell().textContent = clusterInWords(aps);
      for (const total of totals) {
        const cell = row.insertCell();
        cell.className = "number";
        cell.textContent = total === null ? "?" : total.toFixed(3);
      }
    }
  }

  function statusLine(frame) {
    const timeS = Number((frame.slot * data.slot_s).toFixed(3));
    const servedCount = frame.outcomes.filter((outcome) => outcome === SERVED).length;
    const service = `${servedCount} of ${requestCount(frame)} served`;
    const lacksSatellite = frame.ids.length > 0 && frame.ids.every((id) => id < 0);
    const sky = lacksSatellite ? " No satellite is in view." : "";
    return `Slot ${frame.slot}, at ${timeS} s: ${service}, at a cost of ${frame.cost}.${sky}`;
  }

  function showFrame(frameIndex) {
    const frame = data.frames[frameIndex];
    slider.value = frameIndex;
    byId("status").textContent = statusLine(frame);
    drawRegion(frameIndex);
    drawTown(frame);
    fillCostTable(frame);
  }

  // Moves by some frames. After the last frame comes the first again.
  function step(frames) {
    const frameCount = data.frames.length;
    showFrame((slider.valueAsNumber + frames + frameCount) % frameCount);
  }

  function togglePlaying() {
    if (playTimer === null) {
      playTimer = setInterval(() => step(1), FRAME_INTERVAL_MS);
      byId("play").textContent = "Pause";
    } else {
      clearInterval(playTimer);
      playTimer = null;
      byId("play").textContent = "Play";
    }
  }

  const region = regionSquare();
  const slider = byId("frame");
  let playTimer = null;

  slider.oninput = () => showFrame(slider.valueAsNumber);
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("play").onclick = togglePlaying;
  // A run that stopped early may have no frame after its warm-up.
  showFrame(data.first % data.frames.length);
})();
