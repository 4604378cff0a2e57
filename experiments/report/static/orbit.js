// A camera that turns about a point, with z always up. Mouse and touch alike.

class Orbit {
  /** It begins at `firstYaw` with all of some `points` in view. `changed` is called whenever it moves. */
  constructor(camera, element, points, firstYaw, changed) {
    Object.assign(this, { camera, element, points, firstYaw, changed, pointers: new Map(), wasMoved: false });
    camera.up.set(0, 0, 1);
    element.addEventListener("pointerdown", (event) => {
      element.setPointerCapture(event.pointerId);
      this.pointers.set(event.pointerId, event);
    });
    for (const name of ["pointerup", "pointercancel"]) {
      element.addEventListener(name, (event) => this.pointers.delete(event.pointerId));
    }
    element.addEventListener("pointermove", (event) => this.drag(event));
    element.addEventListener("contextmenu", (event) => event.preventDefault());
    const wheel = (event) => {
      event.preventDefault();
      this.distance *= Math.exp(clamp(event.deltaY * (event.deltaMode ? 30 : 1), -200, 200) * 0.0015);
      this.place(true);
    };
    element.addEventListener("wheel", wheel, { passive: false });
  }

  reset() {
    const { camera, points } = this;
    this.target = new THREE.Box3().setFromPoints(points).getCenter(new THREE.Vector3());
    Object.assign(this, { yaw: this.firstYaw, pitch: 0.5, distance: 1 });
    const slope = Math.tan((camera.fov * Math.PI) / 360) / 1.16;
    // Perspective draws the near side larger, so the middle of the picture is found in a few rounds.
    for (let round = 0; round < 3; round++) {
      this.aim();
      const seen = points.map((point) => point.clone().applyMatrix4(camera.matrixWorldInverse));
      const needed = ({ x, y, z }) => z + this.distance + Math.max(Math.abs(x) / camera.aspect, Math.abs(y)) / slope;
      const distance = seen.reduce((most, point) => Math.max(most, needed(point)), 0.1);
      const flat = seen.map((point) => point.multiplyScalar(distance / (distance - this.distance - point.z)).setZ(0));
      const middle = new THREE.Box3().setFromPoints(flat).getCenter(new THREE.Vector3());
      if (round < 2) this.target.add(middle.applyQuaternion(camera.quaternion));
      this.distance = this.size = distance;
    }
    this.place(false);
  }

  drag(event) {
    const last = this.pointers.get(event.pointerId);
    if (!last) return;
    const other = [...this.pointers.values()].find((pointer) => pointer !== last);
    const [across, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
    this.pointers.set(event.pointerId, event);
    if (other) {
      const apart = (pointer) => Math.hypot(pointer.clientX - other.clientX, pointer.clientY - other.clientY) + 1;
      this.distance *= apart(last) / apart(event);
      this.pan(across / 2, down / 2);
    } else if (event.shiftKey || event.buttons > 1) {
      this.pan(across, down);
    } else {
      this.yaw -= across * 0.008;
      this.pitch = clamp(this.pitch + down * 0.008, -1.5, 1.55);
    }
    this.place(true);
  }

  pan(across, down) {
    const metres = (2 * this.distance * Math.tan((this.camera.fov * Math.PI) / 360)) / this.element.clientHeight;
    this.target.add(new THREE.Vector3(-across * metres, down * metres, 0).applyQuaternion(this.camera.quaternion));
  }

  aim() {
    const { camera, yaw, pitch } = this;
    const away = new THREE.Vector3(Math.cos(yaw) * Math.cos(pitch), Math.sin(yaw) * Math.cos(pitch), Math.sin(pitch));
    camera.position.copy(this.target).addScaledVector(away, this.distance);
    camera.lookAt(this.target);
    camera.updateMatrixWorld();
  }

  place(byHand) {
    this.wasMoved = byHand;
    this.distance = clamp(this.distance, this.size / 100, this.size * 10);
    Object.assign(this.camera, { near: this.distance / 50, far: this.distance + 4 * this.size });
    this.camera.updateProjectionMatrix();
    this.aim();
    this.changed();
  }
}
