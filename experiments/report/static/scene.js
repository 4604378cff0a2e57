// The cell in 3D, posed for any moment of the run.

const [NEAR_COLOUR, TOUCHING_COLOUR, GHOST_COLOUR] = ["#f2a21b", "#d81e2c", "#17a5c4"];
const AXIS_COLOURS = ["#d92626", "#1a9933", "#264de6"];
const LABEL_HEIGHT = 20; // pixels
const VISIBLE_DIFFERENCE = 2e-4; // rad or m: a ghost that is nearer than this would only make its arm shimmer

function geometryOf(item, meshes) {
  if (item.box) return new THREE.BoxGeometry(...item.box, 3, 3, 3);
  if (item.mesh !== undefined) return meshes[item.mesh];
  const [radius, length] = item.cylinder ?? item.capsule;
  const along = item.cylinder
    ? new THREE.CylinderGeometry(radius, radius, length, 32)
    : new THREE.CapsuleGeometry(radius, length, 8, 24);
  return along.rotateX(Math.PI / 2);
}

function meshGeometry({ low, unit, points, faces }) {
  const positions = Float32Array.from(points, (value, k) => low[k % 3] + unit * value);
  const geometry = new THREE.BufferGeometry().setAttribute("position", new THREE.BufferAttribute(positions, 3));
  return geometry.setIndex(new THREE.BufferAttribute(faces, 1));
}

function fixedAt(object, columns) {
  object.matrixAutoUpdate = false;
  object.matrix.fromArray(columns);
  return object;
}

/** Three rods of unit length along x, y and z. They show through the tool, which often surrounds its own TCP. */
function makeAxes() {
  const axes = new THREE.Group();
  AXIS_COLOURS.forEach((color, k) => {
    const geometry = new THREE.CylinderGeometry(0.035, 0.035, 1, 6).translate(0, 0.5, 0);
    const rod = new THREE.Mesh(geometry, new THREE.MeshBasicMaterial({ color, depthTest: false, transparent: true }));
    rod.quaternion.setFromUnitVectors(new THREE.Vector3(0, 1, 0), new THREE.Vector3().setComponent(k, 1));
    axes.add(Object.assign(rod, { renderOrder: 1 }));
  });
  return axes;
}

/** A yaw from which one arm does not hide the next: nearly across their row, or across a lone arm's way. */
function broadside(arms) {
  const points = arms.length > 1 ? arms.flatMap((arm) => arm.base) : arms[0].trace;
  const [x, y] = [0, 1].map((axis) => {
    const values = Array.from(points.filter((_, k) => k % 3 === axis));
    const mean = values.reduce((sum, value) => sum + value) / values.length;
    return values.map((value) => value - mean);
  });
  const dot = (a, b) => a.reduce((sum, value, k) => sum + value * b[k], 0);
  const [length, breadth] = [dot(x, x), dot(y, y)];
  const row = Math.atan2(2 * dot(x, y), 1.2 * length - breadth) / 2; // in a square cell, x is taken as the row
  return (row < -1 ? row + Math.PI : row) - 1.2;
}

class CellView {
  constructor(canvas, replay) {
    Object.assign(this, { canvas, replay, solids: [], showsLabels: true, scene: new THREE.Scene() });
    this.camera = new THREE.PerspectiveCamera(32);
    const context = canvas.getContext("webgl2", { antialias: true, preserveDrawingBuffer: true });
    this.renderer = context ? new THREE.WebGLRenderer({ canvas, context }) : new Painter(canvas);
    this.hasWebGl = Boolean(context);
    this.build();
    const points = this.outline();
    this.addSurroundings(new THREE.Box3().setFromPoints(points));
    this.orbit = new Orbit(this.camera, canvas, points, broadside(replay.arms), () => this.render());
    this.addNames(document.getElementById("names"));
    this.paint();
    theme.listeners.push(() => this.paint());
  }

  /** The arms' come first, since a name that would cover an earlier one moves up, or else is hidden. */
  addNames(holder) {
    const { arms, obstacles, targets } = this.replay;
    this.names = arms.map(({ name, base, colour }) => {
      const element = html("span", holder, "", name);
      element.style.background = colour;
      return { element, place: base, isObstacle: false };
    });
    for (const { name, order, colour, place } of targets) {
      const element = html("span", holder, "target", order || name);
      element.style.background = colour;
      this.names.push({ element, place, isObstacle: true, staysPut: true });
    }
    for (const { name, place } of obstacles) this.names.push({ element: html("span", holder, "obstacle", name), place, isObstacle: true });
  }

  placeNames() {
    const { clientWidth, clientHeight } = this.canvas;
    const taken = [];
    for (const { element, place, isObstacle, staysPut } of this.names) {
      const { x, y, z } = new THREE.Vector3(...place).project(this.camera);
      const own = { x: (x * clientWidth) / 2, y: (y * clientHeight) / 2, halfWidth: 3.5 * element.textContent.length + 6 };
      const covers = (other) => Math.abs(other.x - own.x) < other.halfWidth + own.halfWidth && Math.abs(other.y - own.y) < LABEL_HEIGHT;
      for (let lift = 0; isObstacle && !staysPut && lift < 2 && taken.some(covers); lift++) own.y += LABEL_HEIGHT;
      const isShown = z < 1 && (!isObstacle || (this.showsLabels && !taken.some(covers)));
      if (isShown) taken.push(own);
      Object.assign(element.style, { left: `${50 + 50 * x}%`, top: `${clientHeight / 2 - own.y}px`, display: isShown ? "" : "none" });
    }
  }

  /** The obstacles' names, the targets' numbers, and the tools' frames. */
  showLabels(wanted) {
    this.showsLabels = wanted;
    for (const axes of this.toolFrames) axes.visible = wanted;
  }

  paint() {
    this.scene.background = new THREE.Color(theme.read("stage"));
    this.grid?.material.color.set(theme.read("floor"));
    this.traces.forEach((trace, k) => trace.material.color.set(theme.adapt(this.replay.arms[k].colour)));
    this.rod.material.color.set(theme.read("bad"));
    this.render();
  }

  /** A group for each moving body, inside that of its parent. */
  buildChain() {
    const bodies = [];
    for (const { parent, placement } of this.replay.chain) {
      const joint = fixedAt(new THREE.Group(), placement.flatMap((column, k) => [...column, k === 3 ? 1 : 0]));
      bodies.push(new THREE.Group());
      (bodies[parent] ?? this.scene).add(joint.add(bodies.at(-1)));
    }
    return bodies;
  }

  build() {
    const { replay, scene } = this;
    const meshes = replay.meshes.map(meshGeometry);
    [this.bodies, this.ghostBodies, this.ghostSolids] = [this.buildChain(), this.buildChain(), []];
    const faint = { color: GHOST_COLOUR, transparent: true, opacity: 0.32, depthWrite: false, flatShading: true };
    const ghostly = new THREE.MeshPhongMaterial({ ...faint, polygonOffset: true, polygonOffsetUnits: 4 });
    this.loads = replay.loads.map(() => new THREE.Group());
    for (const load of this.loads) scene.add(load);
    for (const item of replay.items) {
      const geometry = geometryOf(item, meshes);
      const carriers = this.loads.filter((_, k) => replay.loads[k].name === item.load);
      for (const parent of item.load ? carriers : [this.bodies[item.body] ?? scene]) {
        const look = { flatShading: item.mesh !== undefined, side: THREE.DoubleSide, shininess: 18, specular: "#181818" };
        const mesh = fixedAt(new THREE.Mesh(geometry, new THREE.MeshPhongMaterial(look)), item.pose);
        parent.add(Object.assign(mesh, { castShadow: true, receiveShadow: true, userData: { mayBeOpen: item.exact } }));
        const [label, colour] = [replay.labels.indexOf(item.label), new THREE.Color(...item.colour)];
        this.solids.push({ mesh, label, colour, shows: item.shows, isFixed: item.body < 0 });
      }
      if (item.body >= 0) {
        const mesh = fixedAt(new THREE.Mesh(geometry, ghostly), item.pose);
        this.ghostBodies[item.body].add(mesh);
        this.ghostSolids.push({ mesh, shows: item.shows });
      }
    }
    this.toolFrames = replay.arms.map(({ tool }) => {
      const axes = makeAxes();
      (this.bodies[tool.body] ?? scene).add(fixedAt(new THREE.Group(), tool.pose).add(axes));
      return axes;
    });
  }

  /** Points that the cell reaches, over the whole run. */
  outline() {
    const [points, { t }] = [[], this.replay];
    for (let sample = 0; sample <= 16; sample++) {
      this.pose(momentAt((t.at(-1) * sample) / 16));
      this.scene.updateMatrixWorld();
      for (const { mesh, isFixed } of this.solids.filter((one) => one.mesh.parent.visible && !(one.isFixed && sample))) {
        const positions = mesh.geometry.attributes.position;
        for (let k = 0; k < positions.count; k += Math.ceil(positions.count / (isFixed ? 100 : 12))) {
          points.push(new THREE.Vector3().fromBufferAttribute(positions, k).applyMatrix4(mesh.matrixWorld));
        }
      }
    }
    for (const { base, trace } of this.replay.arms) points.push(new THREE.Vector3(...base), new THREE.Vector3(...trace.slice(0, 3)));
    return points;
  }

  addSurroundings(box) {
    const { scene, replay } = this;
    const { center, radius } = box.getBoundingSphere(new THREE.Sphere());
    const sun = new THREE.DirectionalLight("#ffffff", 0.4);
    sun.position.copy(center).addScaledVector(new THREE.Vector3(0.5, -0.8, 2), radius);
    sun.target.position.copy(center);
    sun.castShadow = true;
    Object.assign(sun.shadow, { normalBias: radius / 120, radius: 3 }).mapSize.set(1536, 1536);
    Object.assign(sun.shadow.camera, { left: -radius, right: radius, top: radius, bottom: -radius, near: 0, far: 5 * radius });
    const sky = new THREE.HemisphereLight("#ffffff", "#969ca5", 0.68);
    sky.position.set(0, 0, 1);
    scene.add(sun, sun.target, sky);
    if (this.hasWebGl) {
      // The floor is only for the eye: it tells heights apart.
      const floor = new THREE.Mesh(new THREE.PlaneGeometry(6 * radius, 6 * radius), new THREE.ShadowMaterial({ opacity: 0.13 }));
      const step = ticks([0, radius], 6)[1];
      const lines = 2 * Math.ceil((1.1 * radius) / step);
      const grid = (this.grid = new THREE.GridHelper(lines * step, lines, "#ffffff", "#ffffff").rotateX(Math.PI / 2));
      for (const flat of [floor, grid]) flat.position.set(center.x, center.y, box.min.z - radius / (flat === grid ? 200 : 500));
      scene.add(Object.assign(floor, { receiveShadow: true }), grid);
      Object.assign(this.renderer.shadowMap, { enabled: true, type: THREE.PCFSoftShadowMap });
      this.renderer.setPixelRatio(Math.min(devicePixelRatio, 2));
    }
    this.traces = replay.arms.map(({ trace, colour }) => {
      const geometry = new THREE.BufferGeometry().setAttribute("position", new THREE.BufferAttribute(trace, 3));
      return new THREE.Line(geometry, new THREE.LineBasicMaterial({ color: colour }));
    });
    const overEverything = new THREE.MeshBasicMaterial({ color: "#b00f2a", depthTest: false, transparent: true });
    this.rod = new THREE.Mesh(new THREE.CylinderGeometry(1, 1, 1, 10), overEverything);
    this.ends = [0, 1].map(() => new THREE.Mesh(new THREE.SphereGeometry(2.4, 12, 8), overEverything));
    for (const mesh of [this.rod, ...this.ends]) mesh.renderOrder = 1;
    this.targets = replay.targets.map(({ place, colour }) => {
      const ball = new THREE.Mesh(new THREE.SphereGeometry(3.5, 12, 8), new THREE.MeshBasicMaterial({ color: colour }));
      ball.position.set(...place);
      return ball;
    });
    scene.add(...this.targets, ...this.traces, this.rod, ...this.ends);
  }

  showHulls(wanted) {
    for (const { mesh, shows } of [...this.solids, ...this.ghostSolids]) mesh.visible = shows !== (wanted ? "looks" : "collides");
  }

  fit() {
    const { clientWidth, clientHeight } = this.canvas;
    this.renderer.setSize(clientWidth, clientHeight, false);
    this.camera.aspect = clientWidth / clientHeight || 1;
    if (this.orbit.wasMoved) this.orbit.place(true);
    else this.orbit.reset();
  }

  poseChain(bodies, moment, q) {
    this.replay.chain.forEach(({ column, gear, prismatic }, k) => {
      bodies[k][prismatic ? "position" : "rotation"].z = gear * valueAt(moment, q, this.replay.dof, column);
    });
  }

  /** Only the ghosts of arms that are somewhere else are drawn. */
  poseGhost(moment, ghost) {
    const { arms, chain, q, dof } = this.replay;
    const own = ghost && momentAt(moment.time, ghost.t);
    if (ghost) this.poseChain(this.ghostBodies, own, ghost.q);
    const measureOffset = ({ column }) => Math.abs(valueAt(own, ghost.q, dof, column) - valueAt(moment, q, dof, column));
    for (const { bodies } of arms) {
      const isApart = Boolean(ghost) && chain.slice(...bodies).some((joint) => measureOffset(joint) > VISIBLE_DIFFERENCE);
      for (const body of this.ghostBodies.slice(...bodies)) body.visible = isApart;
    }
  }

  pose(moment) {
    const { q, loads } = this.replay;
    this.poseChain(this.bodies, moment, q);
    loads.forEach(({ first, poses }, k) => {
      const [load, last] = [this.loads[k], poses.length / 7 - 1];
      const [before, after] = [moment.before, moment.after].map((frame) => 7 * clamp(frame - first, 0, last));
      load.visible = moment.nearest >= first && moment.nearest <= first + last;
      load.position.fromArray(poses, before).lerp(new THREE.Vector3().fromArray(poses, after), moment.share);
      load.quaternion.fromArray(poses, before + 3).slerp(new THREE.Quaternion().fromArray(poses, after + 3), moment.share);
    });
  }

  /** `touching` are the labels of what is in contact then. There need be no `ghost`. */
  show(moment, touching, ghost) {
    const { nearness, labels, witnesses } = this.replay;
    this.pose(moment);
    this.poseGhost(moment, ghost);
    for (const { mesh, label, colour, isFixed } of this.solids) {
      const share = nearness[moment.nearest * labels.length + label] / 255;
      if (share === 1 || touching.includes(labels[label])) mesh.material.color.set(TOUCHING_COLOUR);
      else mesh.material.color.copy(colour).lerp(new THREE.Color(NEAR_COLOUR), Math.min(1.3 * share, 1) * (isFixed ? 0.3 : 1));
    }
    for (const trace of this.traces) trace.geometry.setDrawRange(0, moment.nearest + 1);
    const [from, to] = this.ends.map((end, k) => end.position.fromArray(witnesses, 6 * moment.nearest + 3 * k));
    const along = to.clone().sub(from);
    for (const mesh of [this.rod, ...this.ends]) mesh.visible = Number.isFinite(from.x);
    this.rod.position.copy(from).lerp(to, 0.5);
    this.rod.scale.y = along.length() || 1e-6;
    this.rod.quaternion.setFromUnitVectors(new THREE.Vector3(0, 1, 0), along.normalize());
    this.render();
  }

  render() {
    if (!this.orbit?.size) return;
    const thickness = this.orbit.distance / 700;
    this.rod.scale.x = this.rod.scale.z = thickness;
    for (const ball of [...this.ends, ...this.targets]) ball.scale.setScalar(thickness);
    for (const axes of this.toolFrames) axes.scale.setScalar(20 * thickness);
    this.renderer.render(this.scene, this.camera);
    this.placeNames();
  }
}
